// Registry credentials, live: the global pull Secret, then those of the controller's ServiceAccount.
import type { Logger } from 'pino';
import { keyOf, type KubeObject, type Manifest } from '../../api/object.ts';
import type { Client } from '../kube/client.ts';
import { Informer } from '../kube/informer.ts';
import { SECRETS, SERVICE_ACCOUNTS, type Resource } from '../kube/resources.ts';
import { mergePullSecrets, type Credentials } from '../oci/credentials.ts';
import { messageOf } from '../util/errors.ts';
import { persist } from './persist.ts';

export interface Named {
  namespace: string;
  name: string;
}

interface ServiceAccount extends KubeObject {
  imagePullSecrets?: { name?: string }[];
}

interface Watched<T> {
  current(): T | undefined;
  /** Settles when the first attempt to read it does. */
  tried: Promise<unknown>;
  stop(): void;
}

interface PullSecretsOptions {
  client: Client;
  log: Logger;
  account: Named;
  global?: Named;
  onChange: () => void;
}

export class PullSecrets {
  credentials: Credentials = new Map();
  readonly #options: PullSecretsOptions;
  readonly #secrets = new Map<string, Watched<Manifest>>();
  #account?: Watched<ServiceAccount>;
  #problems: string[] = [];

  constructor(options: PullSecretsOptions) {
    this.#options = options;
  }

  /** Never fails: what cannot be read is logged, left out and tried again. */
  async start(): Promise<void> {
    this.#account = this.#watch(SERVICE_ACCOUNTS, this.#options.account);
    await this.#account.tried;
    this.#update();
    await Promise.all([...this.#secrets.values()].map(({ tried }) => tried));
  }

  #update(): void {
    const { account, global, log, onChange } = this.#options;
    const own = (this.#account?.current()?.imagePullSecrets ?? []).flatMap(({ name }) =>
      name ? { namespace: account.namespace, name } : [],
    );
    const wanted = global ? [global, ...own] : own;
    const keys = wanted.map(keyOf);
    for (const [key, secret] of this.#secrets) if (!keys.includes(key) && this.#secrets.delete(key)) secret.stop();
    for (const secret of wanted) {
      if (!this.#secrets.has(keyOf(secret))) this.#secrets.set(keyOf(secret), this.#watch(SECRETS, secret));
    }

    const { credentials, problems } = mergePullSecrets(keys.flatMap((key) => this.#secrets.get(key)?.current() ?? []));
    for (const problem of problems) if (!this.#problems.includes(problem)) log.warn(problem);
    this.#problems = problems;
    if (JSON.stringify([...credentials]) === JSON.stringify([...this.credentials])) return;
    this.credentials = credentials;
    log.info({ registries: [...credentials.keys()] }, 'pull credentials changed');
    onChange();
  }

  /** One watch an object, so that no other Secret ever enters this process. */
  #watch<T extends KubeObject>(resource: Resource, { namespace, name }: Named): Watched<T> {
    const key = keyOf({ namespace, name });
    const stopping = new AbortController();
    const report = (error: string): void =>
      this.#options.log.warn({ error }, `cannot read ${resource.kind} ${key} for pull credentials`);
    const informer = new Informer<T>(this.#options.client, resource, {
      namespace,
      fieldSelector: `metadata.name=${name.replace(/[\\,=]/g, '\\$&')}`,
      onChange: () => this.#update(),
      onError: (error) => report(messageOf(error)),
    });
    const tried = informer.start().catch(() => undefined);
    persist(() => informer.start(), stopping.signal, report).catch(() => undefined);
    return { current: () => informer.get(key), tried, stop: () => (stopping.abort(), informer.stop()) };
  }
}
