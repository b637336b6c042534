// Which bundle an extension should aim for, given its catalogs and what has happened so far.
import type { BundleIdentity, ClusterExtension, ExtensionSpec } from '../../api/cluster-extension.ts';
import { Annotation } from '../../api/keys.ts';
import { compareReleased, resolve, satisfies } from '../resolve/resolve.ts';
import type { CatalogPackage, CatalogView, Origin, Property, Resolution, ResolveRequest } from '../resolve/types.ts';
import { splitRelease, versionWithRelease } from '../resolve/version.ts';
import { Failure } from '../util/errors.ts';
import {
  annotationOf,
  conditionOf,
  identityOfBundle,
  isSameVersion,
  rolledBackFrom,
  bundleOf,
  type History,
  type RolledBack,
  type BundleRef,
} from '../revision/history.ts';

export interface Desired {
  target: BundleRef;
  /** Both are absent when the catalogs no longer offer the bundle that is kept. */
  package?: CatalogPackage;
  properties?: Property[];
  nextHop?: string;
  /** Set when a rollback's own revision is made again. */
  rolledBack?: RolledBack;
}

export interface Choice {
  desired: Desired | Failure;
  /** The question that decided it. */
  request: ResolveRequest;
  availableUpgrade?: BundleIdentity;
  /** An unready catalog stands in the way. */
  awaitsCatalog?: boolean;
}

const origin = (bundle: BundleIdentity, successors: boolean): Origin => ({ ...identityOfBundle(bundle), successors });
const isChosen = (resolution: Resolution, bundle: BundleIdentity): boolean =>
  resolution.kind === 'resolved' && isSameVersion(resolution.bundle, bundle);

/** The status remembers a bundle whose revision was deleted, so that edges and approvals still count from there. */
export const lastInstalled = (
  { status }: Pick<ClusterExtension, 'status'>,
  { installed }: History,
): BundleIdentity | undefined => (installed ? bundleOf(installed) : status?.install?.bundle);

/**
 * Upgrades go one edge at a time, so a bundle that is rolling out is normally seen through. Its own successors count
 * too once it is stuck, no longer wanted, or followed by something that was not on offer when it began.
 */
function originsOf(
  request: ResolveRequest,
  spec: ExtensionSpec,
  current: BundleIdentity | undefined,
  { installed, newest }: History,
  catalogs: CatalogView[],
): Origin[] {
  if (!current || spec.source.catalog.upgradeConstraintPolicy === 'SelfCertified') return [];
  const base = origin(current, true);
  const failed = rolledBackFrom(newest);
  if (failed) return [base, origin(failed, true)];
  if (!newest || newest === installed) return [base];

  const rolling = bundleOf(newest);
  const [stay, moveOn] = [false, true].map((successors) => [base, origin(rolling, successors)]) as [Origin[], Origin[]];
  // With Rollback, the good content comes back first.
  const isStuck = conditionOf(newest, 'Progressing')?.status === 'False' && spec.upgrade?.onFailure !== 'Rollback';
  const beyond = resolve({ ...request, from: moveOn }, catalogs);
  const isForeseen = beyond.kind === 'resolved' && beyond.bundle.name === annotationOf(newest, Annotation.nextHop);
  return !isStuck && isForeseen && isChosen(resolve({ ...request, from: stay }, catalogs), rolling) ? stay : moveOn;
}

/** Whether a bundle that no catalog offers any more still answers the spec. A wrong channel is an error instead. */
function mayKeep(bundle: BundleRef, { version, channels = [] }: ResolveRequest, catalogs: CatalogView[]): boolean {
  const packages = catalogs.flatMap((catalog) => catalog.package ?? []);
  const isOffered = packages.some(({ bundles }) => bundles.some((offered) => isSameVersion(offered, bundle)));
  const hasChannel = packages.some((offered) => offered.channels.some(({ name }) => channels.includes(name)));
  return (
    satisfies(version ?? '', bundle.version) &&
    !isOffered &&
    (packages.length === 0 || channels.length === 0 || hasChannel)
  );
}

function desiredFrom(
  resolution: Resolution,
  request: ResolveRequest,
  { installed, newest }: History,
  catalogs: CatalogView[],
): Desired | Failure {
  if (resolution.kind === 'resolved') {
    const { bundle } = resolution;
    const [base] = request.from ?? [];
    const next = base && resolve({ ...request, from: [base, origin(bundle, true)] }, catalogs);
    const nextHop = next?.kind === 'resolved' ? next.bundle.name : undefined;
    return {
      target: { ...identityOfBundle(bundle), image: bundle.image },
      package: resolution.package,
      properties: bundle.properties,
      nextHop,
    };
  }
  const known =
    resolution.kind === 'none' ? [newest, installed].flatMap((revision) => (revision ? bundleOf(revision) : [])) : [];
  const kept = known.find((bundle) => mayKeep(bundle, request, catalogs));
  return kept ? { target: kept } : new Failure(resolution.message);
}

/** The highest version that may be installed without a further approval, if there is a limit. */
function approvedLimit({ upgrade }: ExtensionSpec, installed: BundleIdentity | undefined): string | undefined {
  if (upgrade?.approval !== 'Manual' || !installed) return undefined;
  const approved = upgrade.approvedVersion;
  return approved && compareReleased(splitRelease(approved), { version: installed.version }) >= 0
    ? approved
    : versionWithRelease(installed);
}

/** Under Manual, nothing but an approval or the range moves an extension: no new release, and no downgrade. */
function withinApproval(
  desired: Desired | Failure,
  { upgrade, source }: ExtensionSpec,
  maxVersion: string,
  { installed }: History,
): Desired | Failure {
  if (desired instanceof Failure || !installed) return desired;
  const target = bundleOf(installed);
  const order = compareReleased(desired.target, target);
  const isApproved =
    order > 0
      ? maxVersion === upgrade?.approvedVersion
      : order === 0 || !satisfies(source.catalog.version ?? '', target.version);
  return isApproved ? desired : { target, package: desired.package };
}

export function choose(
  extension: Pick<ClusterExtension, 'spec' | 'status'>,
  history: History,
  catalogs: CatalogView[],
): Choice {
  const { spec } = extension;
  const { packageName, version, channels } = spec.source.catalog;
  const installed = lastInstalled(extension, history);
  const maxVersion = approvedLimit(spec, installed);
  const request: ResolveRequest = { packageName, version, channels, installedVersion: installed?.version, maxVersion };
  request.from = originsOf(request, spec, installed, history, catalogs);
  const resolution = resolve(request, catalogs);
  const found = desiredFrom(resolution, request, history, catalogs);
  const desired = maxVersion ? withinApproval(found, spec, maxVersion, history) : found;
  const choice = { desired, request, awaitsCatalog: resolution.kind === 'unready' };
  if (!maxVersion || !installed) return choice;

  const unlimited = resolve({ ...request, maxVersion: undefined }, catalogs);
  if (unlimited.kind !== 'resolved' || compareReleased(unlimited.bundle, installed) <= 0) return choice;
  const availableUpgrade = identityOfBundle(unlimited.bundle);
  if (desired instanceof Failure) {
    const remedy = `set spec.upgrade.approvedVersion to ${versionWithRelease(availableUpgrade)}`;
    const message = `the upgrade to bundle ${JSON.stringify(availableUpgrade.name)} waits for approval: ${remedy}`;
    return { ...choice, desired: new Failure(message, 'Blocked'), availableUpgrade };
  }
  return isSameVersion(desired.target, availableUpgrade) ? choice : { ...choice, availableUpgrade };
}
