// What the simulated node reads of a Pod, and the status it writes.
import type { KubeObject } from '../../../api/object.ts';

export interface Reference {
  name: string;
  optional?: boolean;
}

export interface EnvVar {
  name: string;
  value?: string;
  valueFrom?: {
    fieldRef?: { fieldPath: string };
    secretKeyRef?: Reference & { key: string };
    configMapKeyRef?: Reference & { key: string };
  };
}

export interface Container {
  name: string;
  image: string;
  env?: EnvVar[];
  envFrom?: { prefix?: string; secretRef?: Reference; configMapRef?: Reference }[];
  volumeMounts?: { name: string; mountPath: string }[];
  readinessProbe?: { httpGet?: { path?: string } };
}

interface KeyToPath {
  key: string;
  path: string;
}

export interface Volume {
  name: string;
  secret?: { secretName: string; optional?: boolean; items?: KeyToPath[] };
  configMap?: Reference & { items?: KeyToPath[] };
}

export interface Pod extends KubeObject {
  spec: {
    containers: Container[];
    initContainers?: Container[];
    volumes?: Volume[];
    serviceAccountName?: string;
    nodeName?: string;
  };
  status?: { message?: string; conditions?: { type: string; status: string }[] };
}

/** `Running` and `NotReady` are started containers; any other reason is why they wait. */
export interface PodState {
  reason: 'Running' | 'NotReady' | 'ContainerCreating' | 'ImagePullBackOff' | 'CrashLoopBackOff';
  message: string;
}

export const SIMULATED: PodState = { reason: 'Running', message: 'Simulated by the sandbox: no container runs' };
export const HELD: PodState = { reason: 'NotReady', message: 'Held back by the sandbox' };

export const imagesOf = ({ spec }: Pod): string[] =>
  [...(spec.initContainers ?? []), ...spec.containers].map(({ image }) => image);

export function pullFailure(pod: Pod): PodState | undefined {
  const image = imagesOf(pod).find((name) => /does-not-exist|wrong\/image/.test(name));
  return image ? { reason: 'ImagePullBackOff', message: `Back-off pulling image "${image}"` } : undefined;
}

const isReady = ({ status }: Pod): boolean =>
  status?.conditions?.some(({ type, status }) => type === 'Ready' && status === 'True') ?? false;

export const shows = (pod: Pod, { reason, message }: PodState): boolean =>
  pod.status?.message === message && isReady(pod) === (reason === 'Running');

export function statusOf(pod: Pod, { reason, message }: PodState, now: string): object {
  const ready = reason === 'Running';
  const started = ready || reason === 'NotReady';
  const condition = (type: string, holds: boolean): object => ({
    type,
    status: holds ? 'True' : 'False',
    lastTransitionTime: now,
    ...(!holds && { reason: 'ContainersNotReady', message }),
  });
  return {
    phase: started || reason === 'CrashLoopBackOff' ? 'Running' : 'Pending',
    message,
    startTime: pod.metadata.creationTimestamp,
    conditions: [condition('Initialized', true), condition('ContainersReady', ready), condition('Ready', ready)],
    containerStatuses: pod.spec.containers.map(({ name, image }) => ({
      name,
      image,
      imageID: '',
      ready,
      started,
      restartCount: 0,
      state: started ? { running: { startedAt: now } } : { waiting: { reason, message } },
    })),
  };
}
