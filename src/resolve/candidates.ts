// One catalog's part in resolution: which of its bundles qualify, and in what order.
import { compareText } from '../util/json.ts';
import type { Range } from './range.ts';
import { inSkipRange } from './skip-range.ts';
import type { CatalogBundle, CatalogPackage, ChannelEntry, Origin, ResolveRequest } from './types.ts';
import { compareReleased, compareVersions, parseVersion, splitRelease, type Released } from './version.ts';

export interface Candidate {
  bundle: CatalogBundle;
  deprecated: boolean;
}

export interface Shortlist {
  /** Best first. */
  candidates: Candidate[];
  rejected: { bundle: CatalogBundle; reason: string; isUnreachable?: boolean }[];
}

interface Filter {
  admits: (bundle: CatalogBundle) => boolean;
  reason: string;
  isUnreachable?: boolean;
}

export const listed = (names: readonly string[]): string => `[${names.join(' ')}]`;

/** The kind of edge by which a channel entry follows a bundle, if it does. */
export function edgeTo(
  entry: ChannelEntry,
  from: { name: string; version: string },
): 'replaces' | 'skips' | 'skipRange' | undefined {
  if (entry.replaces === from.name) return 'replaces';
  if (entry.skips?.includes(from.name)) return 'skips';
  return entry.skipRange && inSkipRange(entry.skipRange, from.version) ? 'skipRange' : undefined;
}

// A status written without release support holds the release inside the version.
const releasedOf = (origin: Origin): Released => (origin.release ? origin : splitRelease(origin.version));

const isAt = (bundle: CatalogBundle, origin: Origin): boolean =>
  compareReleased(bundle, releasedOf(origin)) === 0 && !!parseVersion(bundle.version);

function filtersOf(request: ResolveRequest, range: Range, pkg: CatalogPackage): Filter[] {
  const { channels = [], from = [], version, maxVersion } = request;
  const entries = pkg.channels
    .filter(({ name }) => channels.length === 0 || channels.includes(name))
    .flatMap((channel) => channel.entries);
  const filters: Filter[] = [];

  if (channels.length > 0) {
    const members = new Set(entries.map(({ name }) => name));
    filters.push({ admits: ({ name }) => members.has(name), reason: `not in channels ${listed(channels)}` });
  }
  if (version) {
    const admits = (bundle: CatalogBundle): boolean => {
      const parsed = parseVersion(bundle.version);
      return !!parsed && range(parsed);
    };
    filters.push({ admits, reason: `outside version range ${JSON.stringify(version)}` });
  }
  if (from.length > 0) {
    const follows = (entry: ChannelEntry): boolean => from.some((origin) => origin.successors && edgeTo(entry, origin));
    const successors = new Set(entries.filter(follows).map(({ name }) => name));
    filters.push({
      admits: (bundle) => successors.has(bundle.name) || from.some((origin) => isAt(bundle, origin)),
      reason: `no upgrade edge from ${from.map(({ name }) => name).join(' or ')}`,
      isUnreachable: true,
    });
  }
  if (maxVersion) {
    const max = splitRelease(maxVersion);
    filters.push({
      admits: (bundle) =>
        (max.release ? compareReleased(bundle, max) : compareVersions(bundle.version, maxVersion)) <= 0,
      reason: `above the approved version ${maxVersion}`,
    });
  }
  return filters;
}

export function shortlist(request: ResolveRequest, range: Range, pkg: CatalogPackage): Shortlist {
  const filters = filtersOf(request, range, pkg);
  const deprecated = new Set(pkg.deprecations.filter(({ scope }) => scope === 'bundle').map(({ name }) => name));
  const { candidates, rejected }: Shortlist = { candidates: [], rejected: [] };
  for (const bundle of pkg.bundles) {
    const failed = filters.find(({ admits }) => !admits(bundle));
    if (failed) rejected.push({ bundle, reason: failed.reason, ...(failed.isUnreachable && { isUnreachable: true }) });
    else candidates.push({ bundle, deprecated: deprecated.has(bundle.name) });
  }

  // Among equals the installed bundle stays, and names settle the rest, so that the choice never flaps.
  const origins = new Set(request.from?.map(({ name }) => name));
  candidates.sort(
    (a, b) =>
      Number(a.deprecated) - Number(b.deprecated) ||
      compareReleased(b.bundle, a.bundle) ||
      Number(origins.has(b.bundle.name)) - Number(origins.has(a.bundle.name)) ||
      compareText(a.bundle.name, b.bundle.name),
  );
  return { candidates, rejected };
}
