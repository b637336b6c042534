import { type Server, createServer } from 'node:http';
import { Gauge, Histogram, Registry } from 'prom-client';
import type { OnReview } from './admission-server.ts';

interface Status {
  possible(): number;
  used(): number;
  /** Why the replica is not ready. */
  problem(): string | undefined;
}

const PREFIX = 'kube_shuffle_sharder_';

/** Serves /metrics, /readyz and /healthz. */
export function statusServer(status: Status): { server: Server; onReview: OnReview } {
  const registry = new Registry();
  const gauge = (name: string, help: string, value: () => number): Gauge =>
    new Gauge({
      name: PREFIX + name,
      help,
      registers: [registry],
      collect() {
        this.set(value());
      },
    });
  gauge('num_shuffle_shards_possible', 'Combinations that the current node groups allow.', () => status.possible());
  gauge('num_shuffle_shards_used', 'ShuffleShards that exist.', () => status.used());
  const latency = new Histogram({
    name: `${PREFIX}admission_duration_seconds`,
    help: 'Time taken to answer an admission request.',
    labelNames: ['webhook', 'allowed'],
    buckets: [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10],
    registers: [registry],
  });

  async function answer(path: string | undefined): Promise<[code: number, body: string]> {
    if (path === '/metrics') return [200, await registry.metrics()];
    if (path !== '/readyz' && path !== '/healthz') return [404, 'not found\n'];
    const problem = path === '/readyz' && status.problem();
    return problem ? [503, `${problem}\n`] : [200, 'ok\n'];
  }
  return {
    server: createServer((request, response) => {
      answer(request.url?.split('?')[0]).then(
        ([code, body]) => response.writeHead(code, { 'content-type': registry.contentType }).end(body),
        () => response.destroy(),
      );
    }),
    onReview: (webhook, refusal, seconds) => latency.observe({ webhook, allowed: String(!refusal) }, seconds),
  };
}
