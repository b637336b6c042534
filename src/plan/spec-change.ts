// What applying a file does to the spec of an extension that exists.
import type { ClusterExtension, ExtensionSpec } from '../../api/cluster-extension.ts';
import { LAST_APPLIED } from '../../api/keys.ts';
import { isObject, valueAt, type JsonObject } from '../util/json.ts';
import { blocks, type Finding } from './report.ts';

const IMMUTABLE = ['spec.namespace', 'spec.source.catalog.packageName', 'spec.serviceAccount.name'];

export const immutableChanges = (previous: ClusterExtension, next: ClusterExtension): Finding[] =>
  IMMUTABLE.flatMap((path) => {
    const [was, wanted] = [previous, next].map((extension) => valueAt(extension, path.split('.')));
    return was === undefined || wanted === undefined || was === wanted
      ? []
      : blocks(
          'input',
          `${path} is immutable: it cannot change from ${JSON.stringify(was)} to ${JSON.stringify(wanted)}`,
        );
  });

function merged(live: JsonObject, last: unknown, wanted: JsonObject): JsonObject {
  const foreign = Object.entries(live).filter(([key]) => valueAt(last, [key]) === undefined);
  const declared = Object.entries(wanted).map(([key, value]): [string, unknown] => {
    const current = valueAt(live, [key]);
    return [key, isObject(value) && isObject(current) ? merged(current, valueAt(last, [key]), value) : value];
  });
  return Object.fromEntries([...foreign, ...declared]);
}

function lastApplied({ metadata }: ClusterExtension): unknown {
  try {
    return valueAt(JSON.parse(metadata.annotations?.[LAST_APPLIED] ?? ''), ['spec']);
  } catch {
    return undefined;
  }
}

/** `kubectl apply` leaves the fields that it never set, such as an approval that was patched in. */
export function specAfterApply(live: ClusterExtension, wanted: ExtensionSpec): ExtensionSpec {
  const last = lastApplied(live);
  return last ? (merged(live.spec, last, wanted) as ExtensionSpec) : wanted;
}
