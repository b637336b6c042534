// Keeps one of the Pod webhooks registered, and knows whether it is in force.
import { type KubeObject, keyOf } from '../../api/object.ts';
import { ignoring } from '../kube/api-error.ts';
import type { Client } from '../kube/client.ts';
import { Informer } from '../kube/informer.ts';
import { type Next, WorkQueue } from '../kube/queue.ts';
import { type Resource, SECRETS, clusterScoped } from '../kube/resources.ts';
import { Failure, messageOf } from '../util/errors.ts';
import { CLAIMS } from './api.ts';
import type { Settings } from './settings.ts';
import {
  OWNER_ROLE,
  CERT_SECRET,
  CONFIGURATION,
  STAGES,
  type Stage,
  TENANT_LABEL_ANNOTATION,
  configurationOf,
  probeOf,
} from './webhooks.ts';

interface Watched extends KubeObject {
  data?: Record<string, string>;
}

const CLUSTER_ROLES = clusterScoped('rbac.authorization.k8s.io/v1', 'ClusterRole', 'clusterroles');

/**
 * A starting replica registers its own tenant label, and replicas with another one give way: a rollout is about to
 * remove them. One that is still here after this long is not on its way out.
 */
const GIVE_WAY_MS = 60_000;

export class Registration {
  /** Why this replica is not ready. */
  problem: string | undefined = 'the Pod webhooks are not registered yet';
  readonly #client: Client;
  readonly #stage: Stage;
  readonly #settings: Settings;
  readonly #queue: WorkQueue;
  readonly #informers: Record<'configuration' | 'secret' | 'role', Informer<Watched>>;
  #hasRegistered = false;
  #supersededAt?: number;

  constructor(client: Client, stage: Stage, settings: Settings, onError: (error: unknown) => void) {
    this.#client = client;
    this.#stage = stage;
    this.#settings = settings;
    this.#queue = new WorkQueue({ concurrency: 1, maxRetryMs: 5000, onError, work: () => this.#reconcile() });
    const onChange = (): void => this.#queue.add(stage);
    const watch = (resource: Resource, name: string): Informer<Watched> =>
      new Informer(client, resource, {
        namespace: settings.namespace,
        fieldSelector: `metadata.name=${name}`,
        onChange,
        onError,
      });
    this.#informers = {
      configuration: watch(STAGES[stage], CONFIGURATION),
      // Not the mounted copy: it has no CA, and lags by a different time in each replica.
      secret: watch(SECRETS, CERT_SECRET),
      role: watch(CLUSTER_ROLES, OWNER_ROLE),
    };
  }

  async start(): Promise<void> {
    await Promise.all(Object.values(this.#informers).map((informer) => informer.start()));
    this.#queue.add(this.#stage);
    this.#queue.start();
  }

  async stop(): Promise<void> {
    for (const informer of Object.values(this.#informers)) informer.stop();
    await this.#queue.stop();
  }

  async #reconcile(): Promise<Next> {
    const { tenantLabel } = this.#settings;
    const live = this.#informers.configuration.get(CONFIGURATION);
    const registered = live?.metadata.annotations?.[TENANT_LABEL_ANNOTATION];
    if (registered !== tenantLabel) this.problem = `the Pod webhooks are not registered for label ${tenantLabel}`;
    if (this.#hasRegistered && registered !== undefined && registered !== tenantLabel) {
      const afterMs = (this.#supersededAt ??= Date.now()) + GIVE_WAY_MS - Date.now();
      if (afterMs > 0) return { afterMs };
    }
    // After a conflict, the watch brings the newer version.
    if (!(await this.#register(live))) return { afterMs: 200 };
    [this.#hasRegistered, this.#supersededAt] = [true, undefined];
    if (this.problem && !(await this.#isInForce())) return { backOff: true };
    this.problem = undefined;
    return 'awaitChange';
  }

  async #register(live: Watched | undefined): Promise<boolean> {
    const { configuration, secret, role } = this.#informers;
    const secretKey = keyOf({ namespace: this.#settings.namespace, name: CERT_SECRET });
    const data = secret.get(secretKey)?.data;
    // OpenShift's service CA writes no ca.crt, but ends tls.crt with its own certificate.
    const caBundle = data?.['ca.crt'] || data?.['tls.crt'];
    const { uid, deletionTimestamp } = role.get(OWNER_ROLE)?.metadata ?? {};
    if (!caBundle) throw new Failure(`Secret ${secretKey} has no certificate yet`);
    if (!uid || deletionTimestamp) throw new Failure(`ClusterRole ${OWNER_ROLE} of the sharder's bundle is missing`);

    const owner = { apiVersion: CLUSTER_ROLES.apiVersion, kind: CLUSTER_ROLES.kind, name: OWNER_ROLE, uid };
    const resourceVersion = live?.metadata.resourceVersion;
    const wanted = configurationOf(this.#stage, this.#settings, { caBundle, owner, resourceVersion });
    const applied = await this.#client.apply(configuration.resource, wanted.metadata, wanted).catch(ignoring(409));
    if (applied) configuration.observe(applied);
    return applied !== undefined;
  }

  /** The API server loads a configuration some time after storing it. */
  #isInForce(): Promise<boolean> {
    const { webhook, object } = probeOf(this.#stage, this.#settings.tenantLabel);
    return this.#client.create(CLAIMS, object, { dryRun: true }).then(
      () => false,
      (error: unknown) => {
        if (messageOf(error).includes(webhook)) return true;
        throw error;
      },
    );
  }
}
