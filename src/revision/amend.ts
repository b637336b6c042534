// The parts of a revision that can change: its annotations, its owner, its deadline and whether it is active.
import type { ClusterExtension } from '../../api/cluster-extension.ts';
import type { ClusterObjectSet } from '../../api/cluster-object-set.ts';
import { controlledBy, type Annotations } from './build.ts';
import { isActive } from './history.ts';

export interface Amendment {
  revision: ClusterObjectSet;
  /** An undefined one is removed. */
  annotations: Annotations;
  archive?: boolean;
}

/** The revision in line with the amendment and its extension. It is the same object if nothing changes. */
export function amended(extension: ClusterExtension, { revision, annotations, archive }: Amendment): ClusterObjectSet {
  const { metadata, spec } = revision;
  const isAnnotated = Object.entries(annotations).every(([key, value]) => metadata.annotations?.[key] === value);
  const deadline = isActive(revision) ? extension.spec.progressDeadlineMinutes : spec.progressDeadlineMinutes;
  const isOwned = metadata.ownerReferences?.some(({ uid }) => uid === (extension.metadata.uid ?? ''));
  const lifecycleState = archive ? 'Archived' : spec.lifecycleState;
  if (isAnnotated && isOwned && deadline === spec.progressDeadlineMinutes && lifecycleState === spec.lifecycleState)
    return revision;
  return {
    ...revision,
    metadata: {
      ...metadata,
      annotations: { ...metadata.annotations, ...annotations } as Record<string, string>,
      ownerReferences: isOwned ? metadata.ownerReferences : controlledBy(extension),
    },
    spec: { ...spec, progressDeadlineMinutes: deadline, lifecycleState },
  };
}

/** The merge patch that does the same, if anything changes. */
export function patchFor(extension: ClusterExtension, amendment: Amendment): unknown {
  const [before, after] = [amendment.revision, amended(extension, amendment)];
  if (after === before) return undefined;
  const { uid, ownerReferences } = after.metadata;
  return {
    metadata: {
      uid,
      annotations: Object.fromEntries(
        Object.entries(amendment.annotations).map(([key, value]) => [key, value ?? null]),
      ),
      ownerReferences: ownerReferences === before.metadata.ownerReferences ? undefined : ownerReferences,
    },
    spec: {
      progressDeadlineMinutes: after.spec.progressDeadlineMinutes ?? null,
      lifecycleState: amendment.archive ? 'Archived' : undefined,
    },
  };
}
