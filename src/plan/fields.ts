// The fields in which two JSON values differ.
import { fieldPath, sameJson } from '../crd/data/values.ts';
import { isObject, sortedJson, valueAt } from '../util/json.ts';
import type { FieldChange } from './report.ts';

const SHORT_LIST = 8;

/** The items by name, if each has one of its own. */
function byName(items: unknown[]): Map<string, unknown> | undefined {
  const named = new Map<string, unknown>();
  for (const item of items) {
    const name = valueAt(item, ['name']);
    if (typeof name === 'string') named.set(name, item);
  }
  return named.size === items.length ? named : undefined;
}

function namedChanges(old: Map<string, unknown>, next: Map<string, unknown>, path: string): FieldChange[] {
  const [was, now] = [[...old.keys()].filter((it) => next.has(it)), [...next.keys()].filter((it) => old.has(it))];
  return [
    ...(sameJson(was, now) ? [] : [{ path: `${path}[*].name`, old: [...old.keys()], new: [...next.keys()] }]),
    ...[...new Set([...old.keys(), ...next.keys()])].flatMap((name) =>
      fieldChanges(old.get(name), next.get(name), `${path}[name=${name}]`),
    ),
  ];
}

/** The indexes of the items that `others` has no equal for. */
function unmatched(items: unknown[], others: unknown[]): number[] {
  const left = new Map<string, number>();
  for (const json of others.map(sortedJson)) left.set(json, (left.get(json) ?? 0) + 1);
  return items.map(sortedJson).flatMap((json, index) => {
    const count = left.get(json) ?? 0;
    left.set(json, count - 1);
    return count > 0 ? [] : index;
  });
}

function listChanges(old: unknown[], next: unknown[], path: string): FieldChange[] {
  const [oldNamed, nextNamed] = [byName(old), byName(next)];
  if (oldNamed && nextNamed) return namedChanges(oldNamed, nextNamed, path);
  // Leaving out the equal items keeps one insertion from showing as a change to all that follow.
  const [gone, come] = [unmatched(old, next), unmatched(next, old)];
  const isShort = [old, next].every((list) => list.length <= SHORT_LIST && !list.some(isObject));
  if (isShort || gone.length + come.length === 0) return [{ path, old, new: next }];
  if (gone.length === come.length)
    return come.flatMap((index, nth) => fieldChanges(old[gone[nth] ?? 0], next[index], `${path}[${index}]`));
  return [
    ...gone.map((index) => ({ path: `${path}[${index}]`, old: old[index] })),
    ...come.map((index) => ({ path: `${path}[${index}]`, new: next[index] })),
  ];
}

export function fieldChanges(old: unknown, next: unknown, path = ''): FieldChange[] {
  if (sameJson(old, next)) return [];
  if (Array.isArray(old) && Array.isArray(next)) return listChanges(old, next, path);
  if (!isObject(old) || !isObject(next)) return [{ path, old, new: next }];
  return [...new Set([...Object.keys(old), ...Object.keys(next)])]
    .sort()
    .flatMap((key) => fieldChanges(valueAt(old, [key]), valueAt(next, [key]), fieldPath(path, key)));
}
