// The parts of a Deployment that rendering changes. Whatever else it holds passes through.
import type { JsonObject } from '../util/json.ts';

export interface Named extends JsonObject {
  name?: string;
}

interface VolumeMount extends Named {
  mountPath?: string;
}

export interface Container extends Named {
  env?: (Named & { value?: string })[];
  envFrom?: JsonObject[];
  ports?: { name?: string; containerPort?: number; protocol?: string }[];
  resources?: JsonObject;
  volumeMounts?: VolumeMount[];
}

export type Affinity = Record<string, JsonObject>;

export interface PodSpec {
  containers?: Container[];
  initContainers?: Container[];
  volumes?: Named[];
  imagePullSecrets?: Named[];
  hostAliases?: { ip?: string; hostnames?: string[] }[];
  nodeSelector?: Record<string, string>;
  tolerations?: JsonObject[];
  affinity?: Affinity;
}

export interface DeploymentSpec {
  revisionHistoryLimit?: number;
  selector?: { matchLabels?: Record<string, string> };
  template?: { metadata?: { labels?: Record<string, string>; annotations?: Record<string, string> }; spec?: PodSpec };
}
