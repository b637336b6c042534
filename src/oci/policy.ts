// containers-policy.json(5). Davit verifies no signatures, so it pulls only what the policy accepts without one.
import { Failure } from '../util/errors.ts';
import { isObject, valueAt } from '../util/json.ts';
import { registryKey, scopesOf } from './credentials.ts';
import { nameOf, type Reference } from './reference.ts';

/** The types of requirement for each scope of the `docker` transport. The empty scope is always there. */
export type Policy = ReadonlyMap<string, string[]>;

function requirementTypes(value: unknown, where: string): string[] {
  const types = Array.isArray(value) ? value.map((requirement) => valueAt(requirement, ['type'])) : [];
  if (types.length && types.every((type) => typeof type === 'string')) return types;
  throw new Failure(`${where} must be a list of requirements, each with a "type"`);
}

export function readPolicy(document: unknown): Policy {
  if (!isObject(document)) throw new Failure('it is not a JSON object');
  const { default: fallback, transports = {}, $schema, ...others } = document;
  const [unknown] = Object.keys(others);
  if (unknown !== undefined) throw new Failure(`it has the unknown key ${JSON.stringify(unknown)}`);
  const scopes = isObject(transports) ? (transports.docker ?? {}) : undefined;
  if (!isObject(scopes)) throw new Failure('"transports" and its "docker" must be objects');

  const policy = new Map([['', requirementTypes(fallback, '"default"')]]);
  for (const [scope, requirements] of Object.entries(scopes)) {
    // Scopes that differ only in spelling must all be satisfied.
    const earlier = (scope && policy.get(registryKey(scope))) || [];
    policy.set(registryKey(scope), [...earlier, ...requirementTypes(requirements, `scope ${JSON.stringify(scope)}`)]);
  }
  return policy;
}

/** Why the policy forbids the pull, or undefined if it allows it. */
export function objectionOf(policy: Policy, reference: Reference): string | undefined {
  const name = registryKey(nameOf(reference));
  const { digest, tag } = reference;
  const exact = [...(digest ? [`${name}@${digest}`] : []), ...(tag ? [`${name}:${tag.toLowerCase()}`] : [])];
  const scope = [...exact, ...scopesOf(name)].find((candidate) => policy.has(candidate)) ?? '';
  const unmet = policy.get(scope)?.find((type) => type !== 'insecureAcceptAnything');
  if (unmet === undefined) return undefined;
  const images = scope ? `images of ${scope}` : 'images by default';
  if (unmet === 'reject') return `rejects ${images}`;
  return `requires ${JSON.stringify(unmet)} for ${images}, and Davit cannot verify signatures; give ${name} the requirement "insecureAcceptAnything" to pull it unverified`;
}
