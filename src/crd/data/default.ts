import { isObject } from '../../util/json.ts';
import { itemsOf, propertyOf, valuesOf, type Schema } from '../types.ts';
import { fieldPath } from './values.ts';

export interface Defaulted {
  value: unknown;
  defaulted: { path: string; value: unknown }[];
  /** The paths of null fields that were removed, being neither nullable nor defaulted. */
  droppedNulls: string[];
}

/** A copy with defaults filled in from the top down. The API server does this after pruning. */
export function applyDefaults(schema: Schema, value: unknown): Defaulted {
  const defaulted: Defaulted['defaulted'] = [];
  const droppedNulls: string[] = [];

  function visit(node: Schema | undefined, given: unknown, path: string): unknown {
    if (!node) return given;
    const takesDefault = node.default !== undefined && (given === undefined || (given === null && !node.nullable));
    if (takesDefault) defaulted.push({ path, value: node.default });
    const item = takesDefault ? node.default : given;

    if (Array.isArray(item)) return item.map((entry, index) => visit(itemsOf(node), entry, `${path}[${index}]`));
    if (!isObject(item)) return item;

    const fields = new Map(Object.entries(item));
    for (const [key, property] of Object.entries(node.properties ?? {})) {
      if (property.default !== undefined && !fields.has(key)) fields.set(key, undefined);
    }
    for (const [key, field] of fields) {
      const child = propertyOf(node, key) ?? valuesOf(node);
      const filled = visit(child, field, fieldPath(path, key));
      fields.set(key, filled);
      if (filled !== null || !child || child.nullable) continue;
      fields.delete(key);
      droppedNulls.push(fieldPath(path, key));
    }
    return Object.fromEntries(fields);
  }

  return { value: visit(schema, value, ''), defaulted, droppedNulls };
}
