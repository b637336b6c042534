// Refusals of an apply that another kind of write gets past.
import { groupKindOf, isCrd, type Manifest } from '../../../api/object.ts';
import { hasCode } from '../../kube/api-error.ts';
import { valueAt } from '../../util/json.ts';
import type { Kind } from '../../revision/phases.ts';

/** Kinds that hold no data, each with the refusals that only a new object gets past. */
const REPLACEABLE: Record<string, RegExp> = {
  'Deployment.apps': /^spec\.selector: .*immutable|^spec\.strategy\.rollingUpdate: .*'Recreate'/s,
  'DaemonSet.apps': /^spec\.selector: .*immutable/s,
  'RoleBinding.rbac.authorization.k8s.io': /^roleRef: .*(cannot change|immutable)/s,
  'ClusterRoleBinding.rbac.authorization.k8s.io': /^roleRef: .*(cannot change|immutable)/s,
  'PriorityClass.scheduling.k8s.io': /^(value|preemptionPolicy): .*(may not be changed|immutable)/is,
  Service: /^spec\.clusterIPs?(\[\d\])?: .*(may not change|immutable)/s,
};

/** Only if nothing else is wrong: an object is never deleted for a successor that the server has faulted. */
export function needsReplacing(kind: Kind, error: unknown): boolean {
  const key = groupKindOf(kind);
  const refusal = Object.hasOwn(REPLACEABLE, key) ? REPLACEABLE[key] : undefined;
  return (
    !!refusal && hasCode(error, 422) && error.causes.length > 0 && error.causes.every((cause) => refusal.test(cause))
  );
}

/** The CRD no longer converts, but a part of its webhook is someone else's and so survived the apply. */
export const leavesWebhookBehind = (object: Manifest, error: unknown): boolean =>
  isCrd(object) &&
  valueAt(object, ['spec', 'conversion', 'strategy']) !== 'Webhook' &&
  hasCode(error, 422) &&
  error.causes.length > 0 &&
  error.causes.every((cause) => cause.startsWith('spec.conversion.'));
