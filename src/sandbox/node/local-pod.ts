import { mkdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '../../kube/client.ts';
import { SERVICE_ACCOUNTS } from '../../kube/resources.ts';
import { Failure, messageOf } from '../../util/errors.ts';
import { Child } from '../child.ts';
import { writeWhole } from '../directory.ts';
import { LOOPBACK, freePort, isListening } from '../loopback.ts';
import { environmentOf } from './environment.ts';
import type { Container, Pod, PodState } from './pod.ts';
import { type Mount, mountsOf } from './volumes.ts';

interface Place {
  /** Stands for the container's `/`: its volumes are under it. */
  root: string;
  /** Where the Pod's Services lead. */
  port: number;
  /** Where its HTTP readiness probe goes, if it has one. */
  probePort: number;
}

/** The arguments for `node`. The container's own command and arguments are never used. */
export type Workload = (place: Place) => string[];

export interface Host {
  client: Client;
  podsDir: string;
  logsDir: string;
  kubeconfigText(token: string): string;
}

const STARTING_POLL_MS = 50;
const READY_POLL_MS = 250;
const MAX_RESTART_MS = 5000;
const TOKEN_SECONDS = 365 * 24 * 3600;

/** A Pod that runs as a process on this machine, and is restarted when it ends. */
export class LocalPod {
  readonly pod: Pod;
  readonly logFile: string;
  state: PodState = { reason: 'ContainerCreating', message: 'Starting as a local process' };
  place?: Place;
  process?: Child;
  readonly #host: Host;
  readonly #container: Container;
  readonly #onChange: () => void;
  readonly #stopping = new AbortController();
  readonly #done: Promise<void>;

  constructor(host: Host, pod: Pod, container: Container, workload: Workload, onChange: () => void) {
    this.pod = pod;
    this.logFile = join(host.logsDir, `pod_${pod.metadata.namespace}_${pod.metadata.name.slice(-150)}.log`);
    this.#host = host;
    this.#container = container;
    this.#onChange = onChange;
    this.#done = this.#supervise(workload);
  }

  stop(): Promise<void> {
    this.#stopping.abort();
    return this.#done;
  }

  #report(reason: PodState['reason'], message: string): void {
    if (reason === this.state.reason && message === this.state.message) return;
    this.state = { reason, message };
    this.#onChange();
  }

  /** False once the Pod is to stop. */
  #pause(ms: number): Promise<boolean> {
    return sleep(ms, true, { signal: this.#stopping.signal }).catch(() => false);
  }

  async #supervise(workload: Workload): Promise<void> {
    const dir = join(this.#host.podsDir, String(this.pod.metadata.uid));
    const mounts = mountsOf(this.#host.client, this.pod, this.#container, join(dir, 'root'));
    for (let delay = 0; await this.#pause(delay); delay = Math.min(delay * 1.5 + 100, MAX_RESTART_MS)) {
      try {
        await this.#runOnce(workload, dir, mounts);
      } catch (error) {
        this.#report('ContainerCreating', messageOf(error));
      }
    }
    for (const mount of mounts) mount.stop();
    await rm(dir, { recursive: true, force: true }).catch(() => {});
  }

  async #runOnce(workload: Workload, dir: string, mounts: Mount[]): Promise<void> {
    const { client } = this.#host;
    const root = join(dir, 'root');
    await mkdir(root, { recursive: true });
    for (const mount of mounts) {
      await mount.start();
      if (mount.problem) throw new Failure(mount.problem);
    }
    const kubeconfig = join(dir, 'kubeconfig');
    await writeWhole(kubeconfig, this.#host.kubeconfigText(await this.#token()));
    const place = (this.place = { root, port: await freePort(), probePort: await freePort() });
    const child = (this.process = new Child({
      name: `Pod ${this.pod.metadata.name}`,
      file: process.execPath,
      args: workload(place),
      env: { ...(await environmentOf(client, this.pod, this.#container)), KUBECONFIG: kubeconfig },
      cwd: dir,
      logFile: this.logFile,
    }));
    const message = `Runs as local process ${child.pid}, with its probes at http://${LOOPBACK}:${place.probePort}`;
    for (let ready = false; child.running && (await this.#pause(ready ? READY_POLL_MS : STARTING_POLL_MS));) {
      ready = await this.#probe(place);
      this.#report(ready ? 'Running' : 'NotReady', message);
    }
    if (child.running) await child.stop();
    else this.#report('CrashLoopBackOff', child.failure().message);
  }

  async #token(): Promise<string> {
    const { namespace, name, uid } = this.pod.metadata;
    const request = {
      metadata: { namespace, name: this.pod.spec.serviceAccountName ?? 'default' },
      spec: { expirationSeconds: TOKEN_SECONDS, boundObjectRef: { apiVersion: 'v1', kind: 'Pod', name, uid } },
    };
    const options = { subresource: 'token' };
    const reply = await this.#host.client.create<{ status: { token: string } }>(SERVICE_ACCOUNTS, request, options);
    return reply.status.token;
  }

  async #probe({ port, probePort }: Place): Promise<boolean> {
    const httpGet = this.#container.readinessProbe?.httpGet;
    if (!(await isListening(port))) return false;
    if (!httpGet) return true;
    const url = new URL(`http://${LOOPBACK}:${probePort}`);
    url.pathname = httpGet.path ?? '/';
    try {
      const response = await fetch(url, { redirect: 'manual', signal: AbortSignal.timeout(10_000) });
      await response.arrayBuffer();
      return response.status < 400;
    } catch {
      return false;
    }
  }
}
