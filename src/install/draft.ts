// From a chosen bundle to the objects of a revision, and the checks that stand before it. Nothing here writes.
import type { ClusterExtension } from '../../api/cluster-extension.ts';
import type { ClusterObjectSet } from '../../api/cluster-object-set.ts';
import { Annotation } from '../../api/keys.ts';
import { groupKindOf, identityOf, isCrd, type KubeObject, type Manifest } from '../../api/object.ts';
import type { Bundle } from '../bundle/read.ts';
import { renderBundle, type CertProvider } from '../bundle/render.ts';
import type { CrdFinding } from '../crd/diff/finding.ts';
import type { Client } from '../kube/client.ts';
import type { Resource } from '../kube/resources.ts';
import {
  describeUnmet,
  providedApis,
  unmetDependencies,
  unmetKubeVersion,
  type InstalledBundle,
} from '../resolve/dependencies.ts';
import type { Property } from '../resolve/types.ts';
import { valueAt } from '../util/json.ts';
import { annotationOf, type History, type BundleRef } from '../revision/history.ts';
import { crdPolicyOf, inputDigestOf, storedForm, type Account } from '../revision/build.ts';

export interface Prerequisites {
  properties: Property[];
  minKubeVersion?: string;
}

export interface ClusterFacts {
  findApi(apiVersion: string, kind: string): Promise<Resource | undefined>;
  serverVersion(): Promise<string>;
  installedBundles(): Promise<InstalledBundle[]>;
  providersOf: (group: string, version: string, kind: string) => Promise<string[]>;
}

const NEEDS = ['olm.package.required', 'olm.gvk.required', 'olm.constraint'];

/** The catalog's word on dependencies where there is one, and the APIs of the CRDs that the bundle really ships. */
export function prerequisitesOf(bundle: Bundle, catalogProperties: Property[] | undefined): Prerequisites {
  const needs = (catalogProperties ?? bundle.properties).filter(({ type }) => NEEDS.includes(type));
  const shipped = (needs.length > 0 ? bundle.crds : []).flatMap((crd) => {
    const [group, kind, versions] = [['group'], ['names', 'kind'], ['versions']].map((path) => valueAt(crd.spec, path));
    return (Array.isArray(versions) ? versions : []).map((version) => ({
      type: 'olm.gvk',
      value: { group, kind, version: valueAt(version, ['name']) },
    }));
  });
  // The copy lets go of the files that these strings were cut from.
  return structuredClone({ properties: [...needs, ...shipped], minKubeVersion: bundle.minKubeVersion });
}

/** What the bundle is waiting for, if anything. */
export async function unmetPrerequisites(
  { properties, minKubeVersion }: Prerequisites,
  facts: ClusterFacts,
): Promise<string | undefined> {
  const problems = [minKubeVersion && unmetKubeVersion(minKubeVersion, await facts.serverVersion())];
  if (properties.length > 0) {
    const unmet = await unmetDependencies(properties, {
      installed: await facts.installedBundles(),
      serves: async (group, version, kind) => !!(await facts.findApi(group ? `${group}/${version}` : version, kind)),
      shipped: providedApis(properties),
    });
    if (unmet.length > 0)
      problems.push(
        `${await describeUnmet(unmet, facts.providersOf)}. Install what is missing, and this extension goes on by itself`,
      );
  }
  const found = problems.filter(Boolean);
  return found.length > 0 ? found.map((problem) => `the bundle ${problem}`).join('; ') : undefined;
}

export async function renderRevision(
  extension: ClusterExtension,
  target: BundleRef,
  bundle: Bundle,
  certProvider: CertProvider,
): Promise<Manifest[]> {
  const { namespace, config } = extension.spec;
  const objects = await renderBundle(bundle, { namespace, config: config?.inline, certProvider });
  return objects.map((object) => storedForm(extension, target, object));
}

/** The provider whose certificates these objects use, if they use any. */
export function certProviderIn(objects: KubeObject[]): CertProvider | undefined {
  const marks: [CertProvider, string][] = [
    ['builtin', Annotation.injectCaFrom],
    ['cert-manager', 'cert-manager.io/inject-ca-from'],
    ['openshift', 'service.beta.openshift.io/inject-cabundle'],
  ];
  const clients = objects.filter(
    (object) =>
      groupKindOf(object).includes('WebhookConfiguration.') ||
      valueAt(object, ['spec', 'conversion', 'strategy']) === 'Webhook',
  );
  return marks.find(([, key]) => clients.some(({ metadata }) => metadata.annotations?.[key] !== undefined))?.[0];
}

/** Certificates stay with the provider that issued them. */
export async function certProviderFor(
  { installed }: History,
  configured: CertProvider,
  manifestsOf: (revision: ClusterObjectSet) => Promise<KubeObject[]>,
): Promise<CertProvider> {
  const recorded = annotationOf(installed, Annotation.certProvider) as CertProvider | undefined;
  if (recorded || !installed || annotationOf(installed, Annotation.inputDigest)) return recorded ?? configured;
  return certProviderIn(await manifestsOf(installed)) ?? configured;
}

/** Whether the newest revision was rendered from just these inputs. A provider counts only if it was used. */
export function isRendered(
  extension: ClusterExtension,
  { newest, installed }: History,
  target: BundleRef,
  configured: CertProvider,
): boolean {
  const used = annotationOf(newest, Annotation.certProvider);
  const wanted = annotationOf(installed, Annotation.certProvider) ?? configured;
  return (
    annotationOf(newest, Annotation.inputDigest) === inputDigestOf(extension, target) && (used ?? wanted) === wanted
  );
}

export function droppedFrom<T extends KubeObject>(earlier: T[], objects: KubeObject[]): T[] {
  const kept = new Set(objects.map(identityOf));
  return [...new Map(earlier.map((object) => [identityOf(object), object])).values()].filter(
    (object) => !kept.has(identityOf(object)),
  );
}

export async function lackingPermissions(
  client: Client,
  extension: ClusterExtension,
  account: Account | undefined,
  objects: Manifest[],
  dropped: KubeObject[],
): Promise<string | undefined> {
  if (!account) return undefined;
  const { checkPermissions } = await import('../rbac/live/permissions.ts');
  return checkPermissions(client, { account, objects, dropped, crdPolicy: crdPolicyOf(extension) });
}

/** `crds` need only be those that exist in the cluster. */
export async function crdSafety(
  client: Client,
  { spec }: ClusterExtension,
  crds: Manifest[],
  dropped: KubeObject[],
): Promise<{ findings: CrdFinding[]; blocking?: string }> {
  const droppedCrds = dropped.filter(isCrd).map(({ metadata }) => metadata.name);
  if (crds.length + droppedCrds.length === 0) return { findings: [] };
  const { checkCrdUpgrades } = await import('../crd/live/safety.ts');
  return checkCrdUpgrades(client, {
    crds,
    dropped: droppedCrds,
    enforcement: spec.install?.preflight?.crdUpgradeSafety?.enforcement ?? 'Strict',
  });
}
