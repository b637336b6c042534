// What pruning, defaulting and validation share: paths into a value, and JSON's kinds.
import { isObject } from '../../util/json.ts';

export interface Violation {
  /** Such as `spec.ports[0].name`; empty for the value itself. */
  path: string;
  /** The schema keyword that was broken. */
  keyword: string;
  /** Never quotes the value, which may be a secret. */
  message: string;
}

export const fieldPath = (path: string, key: string): string =>
  /^[\w$-]+$/.test(key) ? `${path}${path && '.'}${key}` : `${path}[${JSON.stringify(key)}]`;

export type Kind = 'null' | 'boolean' | 'integer' | 'number' | 'string' | 'array' | 'object';

/** A whole number too large for 64 bits is a float to the API server. */
export function kindOf(value: unknown): Kind {
  if (typeof value === 'bigint') return BigInt.asIntN(64, value) === value ? 'integer' : 'number';
  if (typeof value === 'number') return Number.isInteger(value) && Math.abs(value) <= 2 ** 63 ? 'integer' : 'number';
  if (typeof value === 'string') return 'string';
  if (typeof value === 'boolean') return 'boolean';
  return Array.isArray(value) ? 'array' : isObject(value) ? 'object' : 'null';
}

/** Equality of JSON values, whatever the order of keys. */
export function sameJson(a: unknown, b: unknown): boolean {
  if (a === b) return true;
  // A file keeps every digit of a large integer, and an answer of the API server is read as a float.
  if (typeof a === 'bigint' && typeof b === 'number') return Number(a) === b;
  if (typeof a === 'number' && typeof b === 'bigint') return a === Number(b);
  if (Array.isArray(a)) return Array.isArray(b) && a.length === b.length && a.every((item, i) => sameJson(item, b[i]));
  if (!isObject(a) || !isObject(b)) return false;
  const keys = Object.keys(a);
  return (
    keys.length === Object.keys(b).length && keys.every((key) => Object.hasOwn(b, key) && sameJson(a[key], b[key]))
  );
}
