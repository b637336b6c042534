import type { CatalogPackage, Deprecation } from './types.ts';

/** A scope's messages, one a line; undefined where nothing is deprecated. */
type DeprecationMessages = Record<Deprecation['scope'], string | undefined>;

/** With no channels listed, every deprecated channel counts. */
export function deprecations(
  pkg: CatalogPackage,
  channels: readonly string[] = [],
  installedBundleName?: string,
): DeprecationMessages {
  const messages = (scope: Deprecation['scope'], applies: (name: string) => boolean): string | undefined =>
    pkg.deprecations
      .filter((entry) => entry.scope === scope && entry.message && applies(entry.name ?? ''))
      .map(({ message }) => message)
      .join('\n') || undefined;
  return {
    package: messages('package', () => true),
    channel: messages('channel', (name) => channels.length === 0 || channels.includes(name)),
    bundle: messages('bundle', (name) => name === installedBundleName),
  };
}
