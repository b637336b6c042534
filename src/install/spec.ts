import type { ClusterExtension } from '../../api/cluster-extension.ts';
import { objectMatcher } from '../revision/object-selector.ts';
import { Failure, messageOf } from '../util/errors.ts';

/** What the CRD's schema cannot find, and no bundle is needed for. */
export async function faultInSpec({ spec }: ClusterExtension): Promise<Failure | undefined> {
  for (const [index, { target }] of (spec.drift?.ignore ?? []).entries()) {
    try {
      await objectMatcher(target);
    } catch (error) {
      const field = `spec.drift.ignore[${index}].target`;
      return new Failure(`${field}: ${messageOf(error)}`, { code: 'InvalidConfiguration', data: { field } });
    }
  }
  return undefined;
}
