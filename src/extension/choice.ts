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
  targetOf,
  type History,
  type Target,
} from './history.ts';

export interface Aim {
  target: Target;
  /** Both are absent when the catalogs no longer offer the bundle that is kept. */
  package?: CatalogPackage;
  properties?: Property[];
  nextHop?: string;
}

export interface Choice {
  aim: Aim | Failure;
  /** The question that decided it. */
  request: ResolveRequest;
  availableUpgrade?: BundleIdentity;
  /** An unready catalog stands in the way. */
  awaitsCatalog?: boolean;
}

const origin = (bundle: BundleIdentity, successors: boolean): Origin => ({ ...identityOfBundle(bundle), successors });
const isChosen = (resolution: Resolution, bundle: BundleIdentity): boolean =>
  resolution.kind === 'resolved' && isSameVersion(resolution.bundle, bundle);

/**
 * Upgrades go one edge at a time, so a bundle that is rolling out is normally seen through. Its own successors count
 * too once it is stuck, no longer wanted, or followed by something that was not on offer when it began.
 */
function originsOf(
  request: ResolveRequest,
  spec: ExtensionSpec,
  { installed, newest }: History,
  catalogs: CatalogView[],
): Origin[] {
  if (!installed || !newest || spec.source.catalog.upgradeConstraintPolicy === 'SelfCertified') return [];
  const base = origin(targetOf(installed), true);
  const failed = rolledBackFrom(newest);
  if (failed) return [base, origin(failed, true)];
  if (newest === installed) return [base];

  const rolling = targetOf(newest);
  const [stay, moveOn] = [false, true].map((successors) => [base, origin(rolling, successors)]) as [Origin[], Origin[]];
  // With Rollback, the good content comes back first.
  const isStuck = conditionOf(newest, 'Progressing')?.status === 'False' && spec.upgrade?.onFailure !== 'Rollback';
  const beyond = resolve({ ...request, from: moveOn }, catalogs);
  const isForeseen = beyond.kind === 'resolved' && beyond.bundle.name === annotationOf(newest, Annotation.nextHop);
  return !isStuck && isForeseen && isChosen(resolve({ ...request, from: stay }, catalogs), rolling) ? stay : moveOn;
}

/** Whether a bundle that no catalog offers any more still answers the spec. A wrong channel is an error instead. */
function mayKeep(bundle: Target, { version, channels = [] }: ResolveRequest, catalogs: CatalogView[]): boolean {
  const packages = catalogs.flatMap((catalog) => catalog.package ?? []);
  const isOffered = packages.some(({ bundles }) => bundles.some((offered) => isSameVersion(offered, bundle)));
  const hasChannel = packages.some((offered) => offered.channels.some(({ name }) => channels.includes(name)));
  return (
    satisfies(version ?? '', bundle.version) &&
    !isOffered &&
    (packages.length === 0 || channels.length === 0 || hasChannel)
  );
}

function aimOf(
  resolution: Resolution,
  request: ResolveRequest,
  { installed, newest }: History,
  catalogs: CatalogView[],
): Aim | Failure {
  if (resolution.kind === 'resolved') {
    const { bundle } = resolution;
    const next =
      installed && resolve({ ...request, from: [origin(targetOf(installed), true), origin(bundle, true)] }, catalogs);
    const nextHop = next?.kind === 'resolved' ? next.bundle.name : undefined;
    return {
      target: { ...identityOfBundle(bundle), image: bundle.image },
      package: resolution.package,
      properties: bundle.properties,
      nextHop,
    };
  }
  const known =
    resolution.kind === 'none' ? [newest, installed].flatMap((revision) => (revision ? targetOf(revision) : [])) : [];
  const kept = known.find((bundle) => mayKeep(bundle, request, catalogs));
  return kept ? { target: kept } : new Failure(resolution.message);
}

/** The highest version that may be installed without a further approval, if there is a limit. */
function approvedLimit({ upgrade }: ExtensionSpec, installed: Target | undefined): string | undefined {
  if (upgrade?.approval !== 'Manual' || !installed) return undefined;
  const approved = upgrade.approvedVersion;
  return approved && compareReleased(splitRelease(approved), { version: installed.version }) >= 0
    ? approved
    : versionWithRelease(installed);
}

export function choose({ spec }: Pick<ClusterExtension, 'spec'>, history: History, catalogs: CatalogView[]): Choice {
  const { packageName, version, channels } = spec.source.catalog;
  const installed = history.installed && targetOf(history.installed);
  const maxVersion = approvedLimit(spec, installed);
  const request: ResolveRequest = { packageName, version, channels, installedVersion: installed?.version, maxVersion };
  request.from = originsOf(request, spec, history, catalogs);
  const resolution = resolve(request, catalogs);
  const aim = aimOf(resolution, request, history, catalogs);
  const choice = { aim, request, awaitsCatalog: resolution.kind === 'unready' };
  if (!maxVersion || !installed) return choice;

  const unlimited = resolve({ ...request, maxVersion: undefined }, catalogs);
  if (unlimited.kind !== 'resolved' || isSameVersion(unlimited.bundle, installed)) return choice;
  const availableUpgrade = identityOfBundle(unlimited.bundle);
  if (aim instanceof Failure) {
    const remedy = `set spec.upgrade.approvedVersion to ${versionWithRelease(availableUpgrade)}`;
    const message = `the upgrade to bundle ${JSON.stringify(availableUpgrade.name)} waits for approval: ${remedy}`;
    return { ...choice, aim: new Failure(message, 'Blocked'), availableUpgrade };
  }
  // `maxVersion` alone lets a new release of the installed version through.
  const isUnapprovedRelease =
    maxVersion !== spec.upgrade?.approvedVersion && compareReleased(aim.target, installed) > 0;
  if (isUnapprovedRelease) return { ...choice, aim: { target: installed, package: aim.package }, availableUpgrade };
  return isSameVersion(aim.target, availableUpgrade) ? choice : { ...choice, availableUpgrade };
}
