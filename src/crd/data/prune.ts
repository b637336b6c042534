import { isObject } from '../../util/json.ts';
import { itemsOf, propertyOf, valuesOf, type Schema } from '../types.ts';
import { reduceMetadata, RESOURCE_FIELDS } from './metadata.ts';
import { fieldPath } from './values.ts';

interface Pruned {
  value: unknown;
  /** The paths of the fields that were removed. */
  pruned: string[];
}

/** A copy without the fields that the schema does not know. `isResource` says that the value is a whole resource. */
export function prune(schema: Schema, value: unknown, isResource = false): Pruned {
  const pruned: string[] = [];

  function visit(node: Schema, item: unknown, path: string, inPreservingList = false): unknown {
    const preserves = inPreservingList || node['x-kubernetes-preserve-unknown-fields'];
    if (Array.isArray(item)) {
      return item.map((entry, index) => visit(itemsOf(node) ?? {}, entry, `${path}[${index}]`, preserves));
    }
    if (!isObject(item)) return item;

    const hasResourceFields = node['x-kubernetes-embedded-resource'] || (isResource && path === '');
    const kept: [string, unknown][] = [];
    for (const [key, field] of Object.entries(item)) {
      const at = fieldPath(path, key);
      const child = propertyOf(node, key) ?? valuesOf(node) ?? (node.additionalProperties === undefined ? null : {});
      if (hasResourceFields && RESOURCE_FIELDS.has(key)) {
        const onUnknown = (unknown: string): void => void pruned.push(fieldPath(at, unknown));
        kept.push([key, key === 'metadata' ? reduceMetadata(field, onUnknown) : field]);
      } else if (child) kept.push([key, visit(child, field, at)]);
      else if (preserves) kept.push([key, field]);
      else pruned.push(at);
    }
    return Object.fromEntries(kept);
  }

  return { value: visit(schema, value, ''), pruned };
}
