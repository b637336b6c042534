// Stands in for the kubelet: writes the status of every Pod, and runs those of known images as local processes.
import { keyOf } from '../../../api/object.ts';
import { ignoring } from '../../kube/api-error.ts';
import { Informer } from '../../kube/informer.ts';
import { type Next, WorkQueue } from '../../kube/queue.ts';
import { PODS, SERVICES, pathOf } from '../../kube/resources.ts';
import { type Host, LocalPod, type Workload } from './local-pod.ts';
import { HELD, type Pod, type PodState, SIMULATED, pullFailure, shows, statusOf } from './pod.ts';
import { Routes, type Service, selects } from './routes.ts';
import { OWN_WORKLOADS } from './workloads.ts';

type PodTest = (pod: Pod) => boolean;

const repositoryOf = (image: string): string => image.replace(/@.*/, '').replace(/:[^/:]*$/, '');

export class SimulatedNode {
  readonly routes: Routes;
  readonly #host: Host;
  readonly #pods: Informer<Pod>;
  readonly #services: Informer<Service>;
  readonly #queue = new WorkQueue({ concurrency: 16, maxRetryMs: 2000, work: (key) => this.#reconcile(key) });
  readonly #routing = new WorkQueue({ concurrency: 1, maxRetryMs: 2000, work: (key) => this.#route(key) });
  readonly #workloads = new Map(Object.entries(OWN_WORKLOADS));
  readonly #local = new Map<string, LocalPod>();
  readonly #holds = new Set<PodTest>();

  constructor(host: Host, routesDir: string) {
    this.#host = host;
    this.routes = new Routes(routesDir);
    this.#pods = new Informer<Pod>(host.client, PODS, {
      onChange: (now, before) => [now ?? before].forEach((pod) => pod && this.#queue.add(keyOf(pod.metadata))),
    });
    this.#services = new Informer<Service>(host.client, SERVICES, {
      onChange: (now) => now && this.#routing.add(keyOf(now.metadata)),
    });
  }

  async start(): Promise<void> {
    this.#queue.start();
    this.#routing.start();
    await this.#pods.start();
  }

  async stop(): Promise<void> {
    this.#pods.stop();
    this.#services.stop();
    await Promise.all([this.#queue.stop(), this.#routing.stop()]);
    await Promise.all(this.localPods().map((local) => local.stop()));
    await this.routes.close();
  }

  /** From now on, a Pod with an image from this repository runs as a local process. */
  runLocally(repository: string, workload: Workload): void {
    this.#workloads.set(repository, workload);
  }

  localPods(): LocalPod[] {
    return [...this.#local.values()];
  }

  /** Keeps matching Pods unready, also those that are ready now, until the returned function is called. */
  hold(matches: PodTest): () => void {
    const hold: PodTest = (pod) => matches(pod);
    const revisit = (): void => {
      for (const pod of this.#pods.values()) if (hold(pod)) this.#queue.add(keyOf(pod.metadata));
    };
    this.#holds.add(hold);
    revisit();
    return () => void (this.#holds.delete(hold) && revisit());
  }

  async #reconcile(key: string): Promise<Next> {
    const { client } = this.#host;
    const pod = this.#pods.get(key);
    const local = this.#local.get(key);
    if (local && (local.pod.metadata.uid !== pod?.metadata.uid || pod?.metadata.deletionTimestamp)) {
      this.#local.delete(key);
      await local.stop();
    }
    if (!pod) return 'awaitChange';

    const { uid, deletionTimestamp } = pod.metadata;
    if (deletionTimestamp) {
      // The API server removes an unbound Pod at once, and leaves a bound one to its node.
      const body = { gracePeriodSeconds: 0, preconditions: { uid } };
      if (pod.spec.nodeName) await client.request('DELETE', pathOf(PODS, pod.metadata), { body }).catch(ignoring(404));
      return 'awaitChange';
    }
    const state = pullFailure(pod) ?? (await this.#run(key, pod));
    const wanted = state.reason === 'Running' && [...this.#holds].some((hold) => hold(pod)) ? HELD : state;
    if (!shows(pod, wanted)) {
      const patch = { metadata: { uid }, status: statusOf(pod, wanted, new Date().toISOString()) };
      await client
        .mergePatch(PODS, pod.metadata, patch, { subresource: 'status', metadataOnly: true })
        .catch(ignoring(404));
    }
    return 'awaitChange';
  }

  async #run(key: string, pod: Pod): Promise<PodState> {
    for (const container of pod.spec.containers) {
      const workload = this.#workloads.get(repositoryOf(container.image));
      if (!workload) continue;
      const running = this.#local.get(key);
      if (running) return running.state;
      // Only a cluster with local Pods pays for this watch.
      await this.#services.start();
      const local = new LocalPod(this.#host, pod, container, workload, () => this.#queue.add(key));
      this.#local.set(key, local);
      for (const service of this.#services.values()) this.#routing.add(keyOf(service.metadata));
      return local.state;
    }
    return SIMULATED;
  }

  async #route(key: string): Promise<Next> {
    const backends = (): LocalPod[] => {
      const service = this.#services.get(key);
      return this.localPods().filter(({ pod }) => service && selects(service, pod));
    };
    const readyPorts = (): number[] =>
      backends().flatMap(({ state, place }) => (state.reason === 'Running' && place ? place.port : []));
    if (backends().length > 0) await this.routes.balance(key, readyPorts);
    return 'awaitChange';
  }
}
