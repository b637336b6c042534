// Turns bundles into the files of a catalog.
import type { BundleMetadata } from '../bundle/metadata.ts';
import type { ChannelEntry } from '../resolve/types.ts';
import { compareReleased, splitRelease } from '../resolve/version.ts';
import { compareText, sortedJson, type JsonObject } from '../util/json.ts';

export interface PublishedBundle extends BundleMetadata {
  image: string;
  description?: string;
}

const FALLBACK_CHANNEL = 'stable';
const INSTALL_MODES = ['OwnNamespace', 'SingleNamespace', 'MultiNamespace', 'AllNamespaces'];

export const channelsOf = ({ channels, defaultChannel }: BundleMetadata): string[] =>
  channels.length > 0 ? channels : [defaultChannel ?? FALLBACK_CHANNEL];

const declaredEntry = ({ name, replaces, skips, skipRange }: BundleMetadata): ChannelEntry => ({
  name,
  replaces,
  skips: skips.length > 0 ? skips : undefined,
  skipRange,
});

/** Both lists are in rising order. */
function entriesOf(members: readonly BundleMetadata[], all: readonly BundleMetadata[]): ChannelEntry[] {
  if (all.some(({ replaces, skips, skipRange }) => replaces || skipRange || skips.length > 0)) {
    return members.map(declaredEntry);
  }
  return members.map((bundle, index) => {
    const replaces = all[all.indexOf(bundle) - 1]?.name;
    // Where the next lower version is in another channel, this one would otherwise be a dead end.
    const before = members[index - 1]?.name;
    return { name: bundle.name, replaces, skips: before && before !== replaces ? [before] : undefined };
  });
}

function bundleBlob({ packageName, name, image, properties, installModes, description }: PublishedBundle): JsonObject {
  const modes = INSTALL_MODES.map((type) => ({ type, supported: installModes.includes(type) }));
  return {
    schema: 'olm.bundle',
    package: packageName,
    name,
    image,
    properties: [...properties, { type: 'olm.csv.metadata', value: { description, installModes: modes } }],
  };
}

function packageBlobs(name: string, bundles: readonly PublishedBundle[]): JsonObject[] {
  const channels = [...new Set(bundles.flatMap(channelsOf))].sort();
  const preferred = bundles.findLast(({ defaultChannel }) => defaultChannel && channels.includes(defaultChannel));
  return [
    { schema: 'olm.package', name, defaultChannel: preferred?.defaultChannel ?? channels[0] },
    ...channels.map((channel) => {
      const members = bundles.filter((bundle) => channelsOf(bundle).includes(channel));
      return { schema: 'olm.channel', package: name, name: channel, entries: entriesOf(members, bundles) };
    }),
    ...bundles.map(bundleBlob),
  ];
}

/** The catalog as JSON Lines. The same bundles give the same text, in whatever order they come. */
export function composeCatalog(bundles: readonly PublishedBundle[]): string {
  const sorted = bundles.toSorted(
    (a, b) =>
      compareText(a.packageName, b.packageName) ||
      compareReleased(splitRelease(a.version), splitRelease(b.version)) ||
      compareText(a.name, b.name),
  );
  const packages = new Map<string, PublishedBundle[]>();
  for (const bundle of sorted) packages.set(bundle.packageName, [...(packages.get(bundle.packageName) ?? []), bundle]);
  return [...packages]
    .flatMap(([name, members]) => packageBlobs(name, members))
    .map((blob) => `${sortedJson(blob)}\n`)
    .join('');
}
