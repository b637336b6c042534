// How `deploymentConfig` changes a Pod template.
import { type JsonObject, sortedJson, valueAt } from '../../util/json.ts';
import type { Affinity, Container, Named, PodSpec } from '../pod.ts';
import type { Shape } from '../typed.ts';

export interface DeploymentConfig
  extends
    Pick<Container, 'env' | 'envFrom' | 'resources' | 'volumeMounts'>,
    Pick<PodSpec, 'affinity' | 'nodeSelector' | 'tolerations' | 'volumes'> {
  annotations?: Record<string, string>;
}

export const DEPLOYMENT_CONFIG_SHAPE = {
  affinity: 'Affinity',
  annotations: '{}string',
  env: '[]EnvVar',
  envFrom: '[]EnvFromSource',
  nodeSelector: '{}string',
  resources: 'ResourceRequirements',
  tolerations: '[]Toleration',
  volumeMounts: '[]VolumeMount',
  volumes: '[]Volume',
} satisfies Record<keyof DeploymentConfig, Shape>;

/** Each given item takes the place of the last one with its name, or is appended. */
function replaceByName<T extends Named>(own: T[] = [], given: T[]): T[] {
  const items = [...own];
  const places = new Map(own.map(({ name }, index) => [name, index]));
  for (const item of given) {
    const place = places.get(item.name) ?? items.length;
    places.set(item.name, place);
    items[place] = item;
  }
  return items;
}

/** Like `replaceByName`, but one volume can be mounted in several places. */
function replaceMounts<T extends Named>(own: T[] = [], given: T[]): T[] {
  const mounts = [...own];
  const places = new Map(own.map(({ name }, index) => [name, index]));
  for (const mount of given) {
    mounts[places.get(mount.name) ?? mounts.length] = mount;
    places.delete(mount.name);
  }
  return mounts;
}

function appendNew(own: JsonObject[] = [], given: JsonObject[]): JsonObject[] {
  // To Kubernetes an empty string is the same as none.
  const keyOf = (item: JsonObject): string =>
    sortedJson(Object.fromEntries(Object.entries(item).filter(([, value]) => value !== '')));
  const seen = new Set(own.map(keyOf));
  return [...own, ...given.filter((item) => seen.size < seen.add(keyOf(item)).size)];
}

const hasTerms = (part: JsonObject): boolean =>
  Object.values(part).some((rule) => {
    const terms = valueAt(rule, ['nodeSelectorTerms']) ?? rule;
    return Array.isArray(terms) && terms.length > 0;
  });

function mergeAffinity(own: Affinity = {}, given: Affinity): Affinity {
  const parts = Object.entries({ ...own, ...given }).filter(([name, part]) => !(name in given) || hasTerms(part));
  return Object.keys(given).length > 0 && parts.some(([, part]) => hasTerms(part)) ? Object.fromEntries(parts) : {};
}

function setOrClear<T extends object, K extends keyof T>(target: T, key: K, value: T[K] & object): void {
  if (Object.keys(value).length > 0) target[key] = value;
  else delete target[key];
}

/** Annotations are not the Pod's concern, and init containers are left alone. */
export function applyDeploymentConfig(pod: PodSpec, config: DeploymentConfig): void {
  const { env, envFrom, resources, volumeMounts, affinity, nodeSelector, tolerations, volumes } = config;
  for (const container of pod.containers ?? []) {
    if (env?.length) container.env = replaceByName(container.env, env);
    if (envFrom?.length) container.envFrom = appendNew(container.envFrom, envFrom);
    if (volumeMounts?.length) container.volumeMounts = replaceMounts(container.volumeMounts, volumeMounts);
    if (resources) setOrClear(container, 'resources', resources);
  }
  if (tolerations?.length) pod.tolerations = appendNew(pod.tolerations, tolerations);
  if (volumes?.length) pod.volumes = replaceByName(pod.volumes, volumes);
  if (nodeSelector) setOrClear(pod, 'nodeSelector', nodeSelector);
  if (affinity) setOrClear(pod, 'affinity', mergeAffinity(pod.affinity, affinity));
}
