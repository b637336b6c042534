// Where the API server's calls to a Service lead. It reads each route from a file.
import { rm } from 'node:fs/promises';
import { createServer } from 'node:net';
import { join } from 'node:path';
import type { KubeObject } from '../../../api/object.ts';
import { writeWhole } from '../directory.ts';
import { type Listener, forward, listen } from '../loopback.ts';
import type { Pod } from './pod.ts';

export interface Service extends KubeObject {
  spec?: { selector?: Record<string, string> };
}

export function selects({ metadata, spec }: Service, pod: Pod): boolean {
  const selector = Object.entries(spec?.selector ?? {});
  const isLabelled = ([key, value]: [string, string]): boolean => pod.metadata.labels?.[key] === value;
  return metadata.namespace === pod.metadata.namespace && selector.length > 0 && selector.every(isLabelled);
}

export class Routes {
  readonly #dir: string;
  readonly #balancers = new Map<string, Listener>();

  constructor(dir: string) {
    this.#dir = dir;
  }

  /** Leads Service `NAMESPACE/NAME` to a local port, or to nowhere. */
  async set(service: string, port: number | undefined): Promise<void> {
    const file = join(this.#dir, service.replaceAll('/', '_'));
    await (port ? writeWhole(file, String(port)) : rm(file, { force: true }));
  }

  /** Spreads a Service's connections over whatever `ports` gives at the time. */
  async balance(service: string, ports: () => number[]): Promise<void> {
    if (this.#balancers.has(service)) return;
    let turn = 0;
    const server = createServer({ noDelay: true }, (client) => {
      const choices = ports();
      const port = choices[turn++ % choices.length];
      if (port) forward(client, port);
      else client.destroy();
    });
    const balancer = await listen(server);
    this.#balancers.set(service, balancer);
    await this.set(service, balancer.port);
  }

  async close(): Promise<void> {
    for (const balancer of this.#balancers.values()) await balancer.close();
  }
}
