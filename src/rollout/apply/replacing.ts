// The changes that only a new object can make, for the kinds that hold no data. The rollout and `plan` both go by this.
import { isDeepStrictEqual } from 'node:util';
import { groupKindOf, type Manifest } from '../../../api/object.ts';
import type { Kind } from '../../revision/phases.ts';
import { valueAt } from '../../util/json.ts';

interface ImmutableField {
  path: string;
  forces: (old: unknown, next: unknown) => boolean;
}

const field = (path: string, byDefault?: unknown): ImmutableField => ({
  path,
  forces: (old, next) => !isDeepStrictEqual(old ?? byDefault, next ?? byDefault),
});

const ROLE_REF = [field('roleRef.kind'), field('roleRef.name')];

const IMMUTABLE_FIELDS = new Map<string, ImmutableField[]>([
  ['Deployment.apps', [field('spec.selector')]],
  ['DaemonSet.apps', [field('spec.selector')]],
  ['RoleBinding.rbac.authorization.k8s.io', ROLE_REF],
  ['ClusterRoleBinding.rbac.authorization.k8s.io', ROLE_REF],
  ['PriorityClass.scheduling.k8s.io', [field('value', 0), field('preemptionPolicy', 'PreemptLowerPriority')]],
  [
    'Service',
    [
      // Any address will do for a Service that names none, but being headless will not.
      { path: 'spec.clusterIP', forces: (old, next) => (next ? old !== next : old === 'None') },
      { path: 'spec.loadBalancerClass', forces: (old, next) => !!old && old !== next },
    ],
  ],
]);

export const isReplaceable = (kind: Kind): boolean => IMMUTABLE_FIELDS.has(groupKindOf(kind));

/** The paths of the fields that cannot go from `old` to `next` in place. */
export const immutableChanges = (old: Manifest, next: Manifest): string[] =>
  (IMMUTABLE_FIELDS.get(groupKindOf(next)) ?? [])
    .filter(({ path, forces }) => forces(valueAt(old, path.split('.')), valueAt(next, path.split('.'))))
    .map(({ path }) => path);
