// Why a workload has no ready Pods, in the words of the kubelet, the scheduler or its own controller.
import { keyOf, type Manifest } from '../../api/object.ts';
import { textOf } from '../rbac/roles.ts';
import { isObject, objectsIn, valueAt, type JsonObject } from '../util/json.ts';
import type { Cause } from './report.ts';

type Said = Pick<Cause, 'container' | 'reason' | 'message'>;

const said = ({ reason, message }: JsonObject, fallback: string): Said => ({
  reason: textOf(reason) || fallback,
  message: textOf(message) || undefined,
});

const conditionIn = (object: Manifest, type: string, status: string): JsonObject | undefined =>
  objectsIn(valueAt(object, ['status', 'conditions'])).find((it) => it.type === type && it.status === status);

function containerTrouble(status: JsonObject): Said | undefined {
  const [waiting, ended, last] = [
    ['state', 'waiting'],
    ['state', 'terminated'],
    ['lastState', 'terminated'],
  ].map((path) => valueAt(status, path));
  const container = textOf(status.name);
  if (isObject(waiting)) {
    const { reason, message } = said(waiting, 'Waiting');
    const exit = isObject(last) && `last exit: ${textOf(last.reason)}, code ${String(last.exitCode)}`;
    return { container, reason, message: [message, exit].filter(Boolean).join('; ') || undefined };
  }
  if (isObject(ended))
    return ended.exitCode === 0
      ? undefined
      : { container, reason: said(ended, 'Error').reason, message: `exit code ${String(ended.exitCode)}` };
  return status.ready ? undefined : { container, reason: 'NotReady', message: 'it runs, but is not ready' };
}

function podTroubles(pod: Manifest): Said[] {
  if (pod.metadata.deletionTimestamp || conditionIn(pod, 'Ready', 'True')) return [];
  const unscheduled = conditionIn(pod, 'PodScheduled', 'False');
  if (unscheduled) return [said(unscheduled, 'Unschedulable')];
  // The containers only wait while an init container is at fault.
  for (const list of ['initContainerStatuses', 'containerStatuses']) {
    const troubles = objectsIn(valueAt(pod, ['status', list])).flatMap((status) => containerTrouble(status) ?? []);
    if (troubles.length > 0) return troubles;
  }
  const status = isObject(pod.status) ? pod.status : {};
  return [said(status, textOf(status.phase) || 'Pending')];
}

export function causesOf(workload: Manifest, pods: Manifest[]): Cause[] {
  const { namespace } = workload.metadata;
  const refusal = conditionIn(workload, 'ReplicaFailure', 'True');
  return [
    ...(refusal
      ? [{ subject: `${workload.kind} ${keyOf(workload.metadata)}`, namespace, ...said(refusal, 'FailedCreate') }]
      : []),
    ...pods.flatMap((pod) =>
      podTroubles(pod).map((trouble) => ({
        subject: `Pod ${keyOf(pod.metadata)}`,
        namespace,
        pod: pod.metadata.name,
        ...trouble,
      })),
    ),
  ];
}

export const describeCause = ({ subject, container, reason, message }: Cause): string =>
  `${subject}${container ? `, container ${container}` : ''}: ${reason}${message ? `: ${message}` : ''}`;
