import type { Resource } from '../kube/resources.ts';
import { compareText, valueAt } from '../util/json.ts';
import { schemaOf, type Crd, type CrdVersion, type Schema } from './types.ts';
import { preservingEverywhere } from './v1beta1.ts';

export const versionNamed = (crd: Crd, name: string): CrdVersion | undefined =>
  crd.spec.versions.find((version) => version.name === name);

export const storageVersion = (crd: Crd): string | undefined => crd.spec.versions.find(({ storage }) => storage)?.name;

/** A file has no status to tell, but objects will have been written in its storage version. */
export const storedVersions = (crd: Crd): Set<string> =>
  new Set([...(crd.status?.storedVersions ?? []), storageVersion(crd) ?? []].flat());

export const isEstablished = (crd: Crd): boolean =>
  [valueAt(crd, ['status', 'conditions'])]
    .flat()
    .some((condition) => valueAt(condition, ['type']) === 'Established' && valueAt(condition, ['status']) === 'True');

export const hasWebhook = (crd: Crd): boolean => crd.spec.conversion?.strategy === 'Webhook';

/** The schema that says by itself what the server does to the version's objects. */
export const effectiveSchema = (crd: Crd, version: CrdVersion): Schema =>
  crd.spec.preserveUnknownFields ? preservingEverywhere(schemaOf(version)) : schemaOf(version);

function rank(name: string): [stage: number, major: number, minor: number] {
  const [, major, stage, minor = 0] = /^v(\d+)(?:(alpha|beta)(\d+))?$/.exec(name) ?? [];
  if (major === undefined) return [0, 0, 0];
  return [stage === 'alpha' ? 1 : stage === 'beta' ? 2 : 3, Number(major), Number(minor)];
}

/** Kubernetes' order, ascending: other names, alpha, beta, then stable. */
export function compareVersions(a: string, b: string): number {
  const [x, y] = [rank(a), rank(b)];
  return x[0] - y[0] || x[1] - y[1] || x[2] - y[2] || compareText(b, a);
}

export const resourceOf = ({ spec }: Crd, version: string): Resource => ({
  apiVersion: `${spec.group}/${version}`,
  kind: spec.names.kind,
  plural: spec.names.plural,
  namespaced: spec.scope === 'Namespaced',
});

/** Undefined if no version is served. The storage version comes first, as it answers even while a webhook is down. */
export function servedResourceOf(crd: Crd): Resource | undefined {
  const served = crd.spec.versions.filter((version) => version.served);
  const version = served.find(({ storage }) => storage) ?? served[0];
  return version && resourceOf(crd, version.name);
}
