// Typed access to parsed blobs. Field names match in any case, and null counts as absent.
import { Failure } from '../util/errors.ts';
import { isObject } from '../util/json.ts';

export class IllTyped extends Failure {}

/** `name` must be spelled as the format documents it. */
export function field(object: unknown, name: string): unknown {
  if (!isObject(object)) return undefined;
  if (Object.hasOwn(object, name)) return object[name] ?? undefined;
  const folded = name.toLowerCase();
  const key = Object.keys(object).find((candidate) => candidate.toLowerCase() === folded);
  return key === undefined ? undefined : (object[key] ?? undefined);
}

/** Empty if absent. */
export function textField(object: unknown, name: string): string {
  const value = field(object, name) ?? '';
  if (typeof value !== 'string') throw new IllTyped(`"${name}" must be a string`);
  return value;
}

export function requiredText(object: unknown, name: string): string {
  const value = textField(object, name);
  if (!value) throw new IllTyped(`"${name}" is missing`);
  return value;
}

/** Empty if absent. */
export function listField(object: unknown, name: string): unknown[] {
  const value = field(object, name) ?? [];
  if (!Array.isArray(value)) throw new IllTyped(`"${name}" must be a list`);
  return value;
}
