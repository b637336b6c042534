// Drift is read from managed fields. Whoever changes or removes a field that we applied takes it out of our set, while
// defaults and others' additions leave the set alone. So metadata is enough, and no values need comparing.
import { FIELD_MANAGER, Label } from '../../../api/keys.ts';
import type { FieldSet, ManagedFieldsEntry } from '../../../api/object.ts';
import { isObject, valueAt, type JsonObject } from '../../util/json.ts';

const UNTRACKED = new Set(['apiVersion', 'kind', 'status', 'metadata.name', 'metadata.namespace']);

const isOurApply = (entry: ManagedFieldsEntry): boolean =>
  entry.manager === FIELD_MANAGER && entry.operation === 'Apply' && !entry.subresource;

/** OLM v1's two runtimes, and our own patches. */
const isInheritable = (entry: ManagedFieldsEntry): boolean =>
  !entry.subresource &&
  !isOurApply(entry) &&
  (['operator-controller', FIELD_MANAGER].includes(entry.manager ?? '') ||
    !!entry.manager?.startsWith(`${FIELD_MANAGER}/`));

/** Those of other clients, less the status. */
export const foreignEntries = (entries: ManagedFieldsEntry[] = []): ManagedFieldsEntry[] =>
  entries.filter((entry) => !isOurApply(entry) && !isInheritable(entry) && entry.subresource !== 'status');

const ownsOurLabel = ({ fieldsV1 }: ManagedFieldsEntry): boolean =>
  !!fieldsV1?.['f:metadata']?.['f:labels']?.[`f:${Label.ownerName}`];

/** For an object with our annotations: whether they, and so the rest, were written by another client. */
export const isCopy = (entries: ManagedFieldsEntry[] = []): boolean =>
  entries.length === 0 || foreignEntries(entries).some(ownsOurLabel);

export const isAutoscaled = (entries: ManagedFieldsEntry[] = []): boolean =>
  entries.some(({ subresource, manager = '' }) => subresource === 'scale' && !manager.startsWith('kubectl'));

/** Whether a CRD got its conversion from someone else, such as its operator. */
export const isConversionForeign = (entries: ManagedFieldsEntry[] = []): boolean =>
  foreignEntries(entries).some(
    (entry) => !ownsOurLabel(entry) && entry.fieldsV1?.['f:spec']?.['f:conversion']?.['f:strategy'],
  );

export const appliedFields = (entries: ManagedFieldsEntry[] = []): FieldSet | undefined =>
  entries.find(isOurApply)?.fieldsV1;

export const hasInheritableFields = (entries: ManagedFieldsEntry[] = []): boolean => entries.some(isInheritable);

export function union(a: FieldSet, b: FieldSet): FieldSet {
  const merged = { ...a };
  for (const [key, child] of Object.entries(b)) merged[key] = union(merged[key] ?? {}, child);
  return merged;
}

function difference(a: FieldSet, b: FieldSet): FieldSet {
  return Object.fromEntries(
    Object.entries(a).flatMap(([key, child]) => {
      const rest = b[key] ? difference(child, b[key]) : child;
      return b[key] && Object.keys(rest).length === 0 ? [] : [[key, rest]];
    }),
  );
}

/** A copy has the server's defaults too, and whoever owns those keeps the shell of a field that we drop alive. */
function withoutCopied(entry: ManagedFieldsEntry, declared: FieldSet): ManagedFieldsEntry {
  const { 'f:spec': _spec, 'f:webhooks': _webhooks, ...rest } = entry.fieldsV1 ?? {};
  return { ...entry, fieldsV1: difference(rest, declared) };
}

/**
 * Folds inherited fields into our own set, so that the next apply removes those that it does not declare. `copied` are
 * the fields of a copy that its revision declares. Of an object that is handed over, every earlier writer is a copier.
 */
export function inheritFields(
  entries: ManagedFieldsEntry[],
  apiVersion: string,
  copied?: FieldSet,
  isHandedOver = false,
): ManagedFieldsEntry[] {
  const ours = entries.filter((entry) => isOurApply(entry) || isInheritable(entry));
  const fieldsV1 = ours.reduce<FieldSet>((all, entry) => union(all, entry.fieldsV1 ?? {}), copied ?? {});
  const merged = {
    manager: FIELD_MANAGER,
    operation: 'Apply',
    apiVersion,
    time: ours[0]?.time,
    fieldsType: 'FieldsV1',
    fieldsV1,
  };
  const others = entries.filter((entry) => !ours.includes(entry));
  const isCopier = (entry: ManagedFieldsEntry): boolean => (isHandedOver ? !entry.subresource : ownsOurLabel(entry));
  return [merged, ...others.map((entry) => (copied && isCopier(entry) ? withoutCopied(entry, copied) : entry))];
}

/** An empty object can be a value, as a selector of everything is. An empty list may have no place in a set. */
const declaresNothing = (value: unknown): boolean =>
  value === null ||
  value === undefined ||
  (Array.isArray(value)
    ? value.length === 0
    : isObject(value) && Object.keys(value).length > 0 && Object.values(value).every(declaresNothing));

export const hasLostFields = (before: FieldSet, now: FieldSet | undefined): boolean =>
  !now || Object.entries(before).some(([key, child]) => key !== 'f:ownerReferences' && hasLostFields(child, now[key]));

/** Whether a `k:` key names this list item. It may include a field that the server defaulted, as a port's protocol. */
export const hasKey = (item: unknown, key: string): boolean =>
  Object.entries(JSON.parse(key.slice(2)) as JsonObject).every(
    ([field, value]) => (valueAt(item, [field]) ?? value) === value,
  );

function coversItem(set: FieldSet, item: unknown): boolean {
  if (!isObject(item)) return Object.keys(set).some((key) => key.startsWith('v:') && JSON.parse(key.slice(2)) === item);
  return Object.entries(set).some(
    ([key, child]) => key.startsWith('k:') && hasKey(item, key) && coversValue(child, item, 'item.'),
  );
}

function coversValue(set: FieldSet, value: unknown, path: string): boolean {
  // A set without children owns the value whole.
  if (path !== '' && Object.keys(set).length === 0) return true;
  if (Array.isArray(value)) return value.every((item) => coversItem(set, item));
  if (!isObject(value)) return true;
  return Object.entries(value).every(([key, child]) => {
    const owned = set[`f:${key}`];
    return owned ? coversValue(owned, child, `${path}${key}.`) : UNTRACKED.has(path + key) || declaresNothing(child);
  });
}

/** Whether every field that the manifest declares is in the set. */
export const covers = (set: FieldSet, manifest: JsonObject): boolean => coversValue(set, manifest, '');

/** Such as `spec.containers[name=manager].image`. */
export const fieldName = (keys: string[]): string =>
  keys
    .map((key) => {
      if (key.startsWith('f:')) return `.${key.slice(2)}`;
      if (!key.startsWith('k:')) return `[${key.slice(2)}]`;
      const fields = Object.entries(JSON.parse(key.slice(2)) as JsonObject);
      return `[${fields.map((pair) => pair.join('=')).join(',')}]`;
    })
    .join('')
    .slice(1);

/** The keys that lead to each outermost field that `before` has and `now` lacks. */
export function lostFields(before: FieldSet, now: FieldSet): string[][] {
  return Object.entries(before).flatMap(([key, child]) => {
    const inner = lostFields(child, now[key] ?? {});
    if (key === '.' || (now[key] && inner.length === 0)) return [];
    // A struct that is no member itself stands only for the fields in it.
    return inner.length === 0 || (!now[key] && child['.']) ? [[key]] : inner.map((keys) => [key, ...keys]);
  });
}
