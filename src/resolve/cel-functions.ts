// The values, operators and functions of dependency rules. All numbers are doubles, as they come from JSON.
import { compareText, isObject, sortedJson } from '../util/json.ts';
import { parseVersion, precedence, type Version } from './version.ts';

/** A rule has no value for these inputs. */
export class RuleError extends Error {}

function typed<T>(name: string, is: (value: unknown) => value is T): (value: unknown) => T {
  return (value) => {
    if (is(value)) return value;
    throw new RuleError(`expected ${name}, got ${sortedJson(value).slice(0, 40)}`);
  };
}

export const asBoolean = typed('a boolean', (value) => typeof value === 'boolean');
export const asText = typed('a string', (value) => typeof value === 'string');
const asNumber = typed('a number', (value): value is number => typeof value === 'number' && !Number.isNaN(value));
export const asMap = typed('a map', isObject);
const asList = typed<unknown[]>('a list or a map', Array.isArray);

/** What a macro or `in` ranges over: a list's items or a map's keys. */
export const itemsOf = (value: unknown): unknown[] => (isObject(value) ? Object.keys(value) : asList(value));

export function select(container: unknown, key: unknown): unknown {
  const [holder, name] = Array.isArray(container) ? [container, asNumber(key)] : [asMap(container), asText(key)];
  if (!Object.hasOwn(holder, name)) throw new RuleError(`no such key: ${name}`);
  return Reflect.get(holder, name);
}

const equal = (a: unknown, b: unknown): boolean =>
  a === b || (typeof a === 'object' && typeof b === 'object' && sortedJson(a) === sortedJson(b));

const order = (a: unknown, b: unknown): number =>
  typeof a === 'string' ? compareText(a, asText(b)) : asNumber(a) - asNumber(b);

function add(a: unknown, b: unknown): unknown {
  if (Array.isArray(a)) return asList(a).concat(asList(b));
  return typeof a === 'string' ? a + asText(b) : asNumber(a) + asNumber(b);
}

/** Takes `v1.2` as 1.2.0. */
function looseVersion(value: unknown): Version {
  const text = (typeof value === 'number' ? String(value) : asText(value)).trim().replace(/^v/, '');
  const version = parseVersion(text) ?? parseVersion(`${text}.0`) ?? parseVersion(`${text}.0.0`);
  if (!version) throw new RuleError(`${JSON.stringify(text.slice(0, 40))} is not a version`);
  return version;
}

const toNumber = (value: unknown): number => asNumber(typeof value === 'string' && value ? Number(value) : value);

export type RuleFunction = (...operands: unknown[]) => unknown;

/** By name; a method's receiver is the first operand. Each takes as many operands as it declares. */
export const FUNCTIONS = new Map<string, RuleFunction>([
  ['==', equal],
  ['!=', (a, b) => !equal(a, b)],
  ['<', (a, b) => order(a, b) < 0],
  ['<=', (a, b) => order(a, b) <= 0],
  ['>', (a, b) => order(a, b) > 0],
  ['>=', (a, b) => order(a, b) >= 0],
  ['+', add],
  ['-', (a, b) => asNumber(a) - asNumber(b)],
  ['*', (a, b) => asNumber(a) * asNumber(b)],
  ['!_', (a) => !asBoolean(a)],
  ['-_', (a) => -asNumber(a)],
  ['[]', select],
  ['in', (item, container) => itemsOf(container).some((other) => equal(item, other))],
  ['size', (value) => (typeof value === 'string' ? [...value] : itemsOf(value)).length],
  ['contains', (text, part) => asText(text).includes(asText(part))],
  ['startsWith', (text, part) => asText(text).startsWith(asText(part))],
  ['endsWith', (text, part) => asText(text).endsWith(asText(part))],
  ['string', (value) => (typeof value === 'number' || typeof value === 'boolean' ? String(value) : asText(value))],
  ['int', (value) => Math.trunc(toNumber(value))],
  ['double', toNumber],
  ['semver_compare', (a, b) => Math.sign(precedence(looseVersion(a), looseVersion(b)))],
]);
