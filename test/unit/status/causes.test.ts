import { expect, test } from 'vitest';
import { causesOf, describeCause } from '../../../src/status/causes.ts';
import { remedyForCause } from '../../../src/status/remedies.ts';

const named = (kind: string, status: object) => ({
  apiVersion: 'v1',
  kind,
  metadata: { name: 'db', namespace: 'ops' },
  status,
});
const waiting = (name: string, reason: string, terminated?: object) => ({
  name,
  state: { waiting: { reason } },
  lastState: { terminated },
});

test.each([
  {
    status: { conditions: [{ type: 'PodScheduled', status: 'False', reason: 'Unschedulable', message: '0/3 nodes' }] },
    want: ['Pod ops/db: Unschedulable: 0/3 nodes', 'tolerations'],
  },
  {
    status: { containerStatuses: [waiting('main', 'CrashLoopBackOff', { reason: 'Error', exitCode: 2 })] },
    want: [
      'Pod ops/db, container main: CrashLoopBackOff: last exit: Error, code 2',
      'kubectl logs -n ops db -c main --previous',
    ],
  },
  {
    status: { containerStatuses: [waiting('main', 'CrashLoopBackOff', { reason: 'OOMKilled', exitCode: 137 })] },
    want: ['Pod ops/db, container main: CrashLoopBackOff: last exit: OOMKilled, code 137', 'memory limit'],
  },
  {
    status: {
      initContainerStatuses: [waiting('init', 'ErrImagePull')],
      containerStatuses: [waiting('main', 'PodInitializing')],
    },
    want: ['Pod ops/db, container init: ErrImagePull', 'image exists'],
  },
  {
    status: {
      initContainerStatuses: [{ name: 'init', state: { terminated: { exitCode: 0 } } }],
      containerStatuses: [{ name: 'main', ready: false, state: { running: {} } }],
    },
    want: ['Pod ops/db, container main: NotReady: it runs, but is not ready', 'kubectl logs'],
  },
  { status: { phase: 'Pending' }, want: ['Pod ops/db: Pending', 'kubectl describe pod -n ops db'] },
])('$want.0', ({ status, want: [what, remedy] }) => {
  const causes = causesOf(named('Deployment', {}), [named('Pod', status)]);
  expect(causes.map((cause) => [describeCause(cause), remedyForCause(cause)])).toEqual([
    [what, expect.stringContaining(remedy!)],
  ]);
});

test('a ready Pod is no cause, but a refusal to create Pods is', () => {
  const workload = named('Deployment', {
    conditions: [{ type: 'ReplicaFailure', status: 'True', reason: 'FailedCreate', message: 'exceeded quota' }],
  });
  const ready = named('Pod', { conditions: [{ type: 'Ready', status: 'True' }] });
  expect(causesOf(workload, [ready]).map(describeCause)).toEqual(['Deployment ops/db: FailedCreate: exceeded quota']);
});
