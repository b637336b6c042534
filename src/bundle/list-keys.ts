// Server-side apply refuses a list in which a key repeats, though a plain create accepts these ones.
import type { Manifest } from '../../api/object.ts';
import { isObject, valueAt } from '../util/json.ts';
import type { DeploymentEntry } from './csv.ts';
import type { Container, PodSpec } from './pod.ts';

/** One item a key, in the place of the first. */
function collapse<T>(items: T[], keyOf: (item: T) => unknown, combine = (first: T, _later: T): T => first): T[] {
  const kept = new Map<unknown, T>();
  for (const item of items) {
    const first = kept.get(keyOf(item));
    kept.set(keyOf(item), first === undefined ? item : combine(first, item));
  }
  return [...kept.values()];
}

/** The last definition wins, as it does in a container. One that uses `$(OTHER)` has to stay behind the others. */
function collapseEnv(env: NonNullable<Container['env']>): Container['env'] {
  const kept = new Map<string | undefined, (typeof env)[number]>();
  for (const variable of env) {
    const earlier = kept.get(variable.name)?.value;
    const value =
      earlier === undefined ? variable.value : variable.value?.replaceAll(`$(${variable.name})`, () => earlier);
    if (value?.includes('$(') && value !== earlier) kept.delete(variable.name);
    kept.set(variable.name, value === variable.value ? variable : { ...variable, value });
  }
  return [...kept.values()];
}

const collapsePorts = (ports: NonNullable<Container['ports']>): typeof ports =>
  collapse(
    ports,
    ({ containerPort, protocol }) => `${containerPort}/${protocol || 'TCP'}`,
    (first, later) => ({ ...later, ...first }),
  );

/** A port listed twice keeps its first name. This gives the number behind each name that goes. */
function lostPortNames(containers: Container[]): Map<unknown, number | undefined> {
  const kept = new Set(containers.flatMap(({ ports = [] }) => collapsePorts(ports)).map(({ name }) => name));
  const lost = containers.flatMap(({ ports = [] }) => ports).filter(({ name }) => name && !kept.has(name));
  return new Map(lost.map(({ name, containerPort }) => [name, containerPort]));
}

function renumberProbes(container: Container): void {
  const lost = lostPortNames([container]);
  for (const probe of ['startupProbe', 'livenessProbe', 'readinessProbe']) {
    for (const action of ['httpGet', 'tcpSocket'].map((kind) => valueAt(container, [probe, kind]))) {
      if (isObject(action) && lost.has(action.port)) action.port = lost.get(action.port);
    }
  }
}

/** A Service that targets a port name which one of its Pods loses gets the number instead. */
export function withRenumberedTargets(service: Manifest, deployments: DeploymentEntry[]): Manifest {
  const { spec } = service;
  if (service.kind !== 'Service' || !isObject(spec) || !isObject(spec.selector) || !Array.isArray(spec.ports))
    return service;
  const wanted = Object.entries(spec.selector);
  const selected = deployments
    .map((entry) => entry.spec?.template)
    .filter((template) => wanted.every(([key, value]) => template?.metadata?.labels?.[key] === value));
  const lost = lostPortNames(selected.flatMap((template) => template?.spec?.containers ?? []));
  const ports = spec.ports.map((port: unknown) =>
    isObject(port) && lost.has(port.targetPort) ? { ...port, targetPort: lost.get(port.targetPort) } : port,
  );
  return { ...service, spec: { ...spec, ports } };
}

export function collapseRepeatedKeys(pod: PodSpec): void {
  for (const container of [...(pod.initContainers ?? []), ...(pod.containers ?? [])]) {
    renumberProbes(container);
    container.env &&= collapseEnv(container.env);
    container.ports &&= collapsePorts(container.ports);
  }
  pod.imagePullSecrets &&= collapse(pod.imagePullSecrets, ({ name = '' }) => name);
  pod.hostAliases &&= collapse(
    pod.hostAliases,
    ({ ip }) => ip,
    (first, later) => ({ ...first, hostnames: [...(first.hostnames ?? []), ...(later.hostnames ?? [])] }),
  );
}

export const withoutRepeatedSecrets = (account: Manifest): Manifest =>
  Array.isArray(account.secrets)
    ? { ...account, secrets: collapse<unknown>(account.secrets, (secret) => valueAt(secret, ['name'])) }
    : account;
