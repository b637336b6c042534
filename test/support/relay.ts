// A loopback relay to the sandbox's API server that can fail as networks do. Clients speak plain HTTP to it.
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { onTestFinished } from 'vitest';
import { listen, LOOPBACK } from '../../src/sandbox/loopback.ts';
import type { Cluster } from './cluster.ts';

const TOO_MANY = 'HTTP/1.1 429 Too Many Requests\r\nRetry-After: 1\r\nContent-Length: 0\r\n\r\n';

/** Its kubeconfig acts as the user `davit`, unless another `user` entry is given. */
export async function startRelay(cluster: Cluster, user?: object) {
  const { access } = cluster.sandbox;
  const config = JSON.parse(readFileSync(access.kubeconfigOf('davit'), 'utf8'));
  const port = Number(new URL(config.clusters[0].cluster.server).port);
  const live = new Set<Socket>();
  const relay = {
    kubeconfig: join(cluster.scratch(), 'kubeconfig'),
    /** While true, new connections are silent from the start. */
    swallowing: false,
    /** While true, new connections are cut. */
    refusing: false,
    /** How many of the next requests get 429. */
    throttled: 0,
    requests: [] as { line: string; at: number }[],
    /** Called just before a request is passed on. */
    onRequest: (_line: string) => {},
    replies: '',
    /** The open connections stay open, and carry nothing ever again. */
    silence: () => live.clear(),
  };

  const listener = await listen(
    createServer((client) => {
      if (relay.refusing) return void client.destroy();
      const server = connect({ host: LOOPBACK, port, ca: readFileSync(access.files.ca) });
      if (!relay.swallowing) live.add(client);
      client.on('error', () => {}).on('close', () => server.destroy());
      server.on('error', () => {}).on('close', () => live.has(client) && client.destroy());
      client.on('data', (chunk) => {
        if (!live.has(client)) return;
        const line = /^[A-Z]+ \/\S*/.exec(chunk.toString())?.[0];
        if (line) relay.requests.push({ line, at: performance.now() });
        if (line) relay.onRequest(line);
        if (line && relay.throttled > 0 && relay.throttled--) client.write(TOO_MANY);
        else server.write(chunk);
      });
      server.on('data', (chunk) => {
        if (!live.has(client)) return;
        relay.replies += chunk;
        client.write(chunk);
      });
    }),
  );
  onTestFinished(() => listener.close());
  config.clusters[0].cluster = { server: `http://${LOOPBACK}:${listener.port}` };
  if (user) config.users[0].user = user;
  writeFileSync(relay.kubeconfig, JSON.stringify(config));
  return relay;
}
