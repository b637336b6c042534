// The rules of containers-registries.conf(5).
import { Failure, messageOf } from '../util/errors.ts';
import { isObject, valueAt, type JsonObject } from '../util/json.ts';
import type { Source } from './client.ts';
import { nameOf, parseReference, suffixOf, type Reference } from './reference.ts';

interface Location {
  location: string;
  insecure: boolean;
}

export interface RegistryRule extends Location {
  prefix: string;
  blocked: boolean;
  mirrors: (Location & { serves: string })[];
}

function field<T extends string | boolean>(table: JsonObject, key: string, absent: T): T {
  const value = table[key] ?? absent;
  if (typeof value !== typeof absent) throw new Failure(`"${key}" must be a ${typeof absent}`);
  return value as T;
}

function tables(parent: JsonObject, key: string): JsonObject[] {
  const value = parent[key] ?? [];
  if (!Array.isArray(value) || !value.every(isObject)) throw new Failure(`"${key}" must be a list of tables`);
  return value;
}

function place(table: JsonObject, key: string): string {
  const text = field<string>(table, key, '').replace(/\/$/, '');
  if (text.includes('://')) throw new Failure(`"${key}" must have no scheme`);
  return text.replace(/^[^/]*/, (host) => host.toLowerCase());
}

function readRule(table: JsonObject): RegistryRule {
  const location = place(table, 'location');
  const prefix = place(table, 'prefix') || location;
  if (!prefix) throw new Failure('a [[registry]] needs a "prefix" or a "location"');
  const servesByDefault: string = field(table, 'mirror-by-digest-only', false) ? 'digest-only' : 'all';
  const mirrors = tables(table, 'mirror').map((mirror) => {
    const serves = field(mirror, 'pull-from-mirror', '') || servesByDefault;
    if (!['all', 'digest-only', 'tag-only'].includes(serves)) {
      throw new Failure('"pull-from-mirror" must be all, digest-only or tag-only');
    }
    if (!mirror.location) throw new Failure('a [[registry.mirror]] needs a "location"');
    return { location: place(mirror, 'location'), insecure: field(mirror, 'insecure', false), serves };
  });
  return {
    prefix,
    location,
    mirrors,
    insecure: field(table, 'insecure', false),
    blocked: field(table, 'blocked', false),
  };
}

/** The first version of the format has only lists of hosts. */
function olderTables(document: JsonObject): JsonObject[] {
  const hosts = (list: string): unknown[] => [valueAt(document, ['registries', list, 'registries']) ?? []].flat();
  const [blocked, insecure] = [hosts('block'), hosts('insecure')];
  return [...blocked, ...insecure].map((prefix) => ({
    prefix,
    blocked: blocked.includes(prefix),
    insecure: insecure.includes(prefix),
  }));
}

export const readRules = (document: JsonObject): RegistryRule[] =>
  [...olderTables(document), ...tables(document, 'registry')].map(readRule);

/** How many characters of the reference the prefix covers; 0 if it does not apply. */
function covered(prefix: string, host: string, text: string): number {
  if (prefix.startsWith('*.')) return host.replace(/:\d+$/, '').endsWith(prefix.slice(1)) ? host.length : 0;
  const atBoundary = prefix.length >= host.length && /^[/:@]?$/.test(text.charAt(prefix.length));
  return text.startsWith(prefix) && atBoundary ? prefix.length : 0;
}

/** Where to look for an image, in order. Of rules with the same prefix, the later applies. */
export function sourcesFor(rules: readonly RegistryRule[], reference: Reference): Source[] {
  const host = reference.host === 'index.docker.io' ? 'docker.io' : reference.host;
  const text = nameOf({ ...reference, host }) + suffixOf(reference);
  const rank = ({ prefix }: RegistryRule): number => prefix.replace(/^\*/, '').length;
  const rule = rules
    .filter(({ prefix }) => covered(prefix, host, text))
    .sort((a, b) => rank(a) - rank(b))
    .at(-1);
  if (!rule) return [{ reference }];
  if (rule.blocked) throw new Failure(`registries.conf blocks ${rule.prefix}`);

  const wanted = reference.digest ? 'digest-only' : 'tag-only';
  const mirrors = rule.mirrors.filter(({ serves }) => serves === 'all' || serves === wanted);
  return [...mirrors, rule].map(({ location, insecure }) => {
    if (!location) return { reference, insecure };
    try {
      return { reference: parseReference(location + text.slice(covered(rule.prefix, host, text))), insecure };
    } catch (error) {
      // Not terminal, as the fault is in the file and not in the reference.
      throw new Failure(`registries.conf rewrites it to an ${messageOf(error)}`);
    }
  });
}
