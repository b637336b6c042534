// Server-side apply refuses a list in which a key repeats, though a plain create accepts these ones.
import type { Manifest } from '../../api/object.ts';
import { valueAt } from '../util/json.ts';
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

export function collapseRepeatedKeys(pod: PodSpec): void {
  for (const container of [...(pod.initContainers ?? []), ...(pod.containers ?? [])]) {
    container.env &&= collapseEnv(container.env);
    container.ports &&= collapse(
      container.ports,
      ({ containerPort, protocol }) => `${containerPort}/${protocol || 'TCP'}`,
      (first, later) => ({ ...later, ...first }),
    );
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
