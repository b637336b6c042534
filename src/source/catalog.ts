import type { ClusterCatalog } from '../../api/cluster-catalog.ts';
import type { ExtensionSpec } from '../../api/cluster-extension.ts';
import { Label } from '../../api/keys.ts';
import { labelMatcher } from '../kube/selector.ts';
import { Failure, messageOf } from '../util/errors.ts';

export const isWithdrawn = ({ spec, metadata }: ClusterCatalog): boolean =>
  spec.availabilityMode === 'Unavailable' || !!metadata.deletionTimestamp;

/** The catalogs that an extension resolves from. Each counts as having its name label, whether written yet or not. */
export function selectCatalogs({ source }: ExtensionSpec, catalogs: Iterable<ClusterCatalog>): ClusterCatalog[] {
  let matches;
  try {
    matches = labelMatcher(source.catalog.selector);
  } catch (error) {
    throw new Failure(`desired catalog selector is invalid: ${messageOf(error)}`);
  }
  return [...catalogs].filter(
    (catalog) =>
      !isWithdrawn(catalog) && matches({ ...catalog.metadata.labels, [Label.catalogName]: catalog.metadata.name }),
  );
}
