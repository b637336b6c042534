// The two states of a CRD whose conversion webhook cannot be relied on: not yet, and no longer.
import { isDeepStrictEqual } from 'node:util';
import type { Crd, CrdVersion } from '../crd/types.ts';
import { isObject, sortedJson, valueAt } from '../util/json.ts';

type Spec = Crd['spec'];

/** `namespace/name` of the Service that converts for this CRD, if one does. */
export function conversionService({ conversion }: Spec): string | undefined {
  const service = valueAt(conversion, ['webhook', 'clientConfig', 'service']);
  return conversion?.strategy === 'Webhook' && isObject(service)
    ? `${String(service.namespace)}/${String(service.name)}`
    : undefined;
}

function route({ conversion }: Spec): unknown[] {
  const service = (field: string): unknown => valueAt(conversion, ['webhook', 'clientConfig', 'service', field]);
  return [
    conversion?.strategy,
    service('namespace'),
    service('name'),
    service('path'),
    service('port') ?? 443,
    conversion?.webhook?.conversionReviewVersions,
  ];
}

const roles = ({ versions }: Spec): string[] =>
  versions
    .filter(({ served, storage }) => served || storage)
    .map(({ name, served, storage }) => `${name} ${!!served} ${!!storage}`)
    .sort();

/**
 * The wanted spec as it may stand while the old Pods still answer: new schemas, but the live conversion and storage
 * version, and no newly served version. Undefined if the wanted spec asks nothing new of the webhook.
 */
export function withHeldConversion(wanted: Spec, live: Spec): Spec | undefined {
  if (isDeepStrictEqual([route(wanted), roles(wanted)], [route(live), roles(live)])) return undefined;
  const versions = wanted.versions.map((version) => {
    const current = live.versions.find(({ name }) => name === version.name);
    return { ...version, served: !!current?.served, storage: !!current?.storage };
  });
  const dropped = live.versions.filter(({ name }) => !versions.some((version) => version.name === name));
  return { ...wanted, versions: [...versions, ...dropped], conversion: live.conversion };
}

const shapeOf = (version: CrdVersion): string =>
  JSON.stringify(JSON.parse(sortedJson(version.schema ?? {})), (key, value: unknown) =>
    key === 'description' && typeof value === 'string' ? undefined : value,
  );

/** Without a webhook, a version of another shape would show objects with holes and erase fields on write, so it is not served. */
export function withoutConversion(spec: Spec): Spec {
  const storage = spec.versions.find((version) => version.storage);
  const versions = spec.versions.map((version) => ({
    ...version,
    served: version === storage || (!!version.served && !!storage && shapeOf(version) === shapeOf(storage)),
  }));
  return { ...spec, versions, conversion: { strategy: 'None' } };
}
