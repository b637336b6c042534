import { randomBytes, randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { type AddressInfo, type Server, type Socket, connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Duplex } from 'node:stream';

export const LOOPBACK = '127.0.0.1';

export interface Listener {
  port: number;
  /** Ends open connections too. */
  close(): Promise<void>;
}

function closerOf(server: Server): Listener['close'] {
  const sockets = new Set<Socket>();
  server.on('connection', (socket) => sockets.add(socket.on('close', () => sockets.delete(socket))));
  return async () => {
    for (const socket of sockets) socket.destroy();
    await new Promise((done) => server.close(done));
  };
}

export async function listen(server: Server, port = 0): Promise<Listener> {
  const close = closerOf(server);
  await once(server.listen(port, LOOPBACK), 'listening');
  return { port: (server.address() as AddressInfo).port, close };
}

/** Below the range that outgoing connections draw from, so that it is still free when its server starts or restarts. */
export async function freePort(): Promise<number> {
  for (let attempt = 1; ; attempt++) {
    try {
      const listener = await listen(createServer(), randomInt(12_000, 32_000));
      await listener.close();
      return listener.port;
    } catch (error) {
      if (attempt === 50) throw error;
    }
  }
}

export function isListening(port: number): Promise<boolean> {
  return new Promise((done) => {
    const socket = connect(port, LOOPBACK);
    socket.on('error', () => done(false)).on('connect', () => (socket.destroy(), done(true)));
  });
}

/** Joins a client to a local port until either side ends. */
export function forward(client: Duplex, port: number): Socket {
  const server = connect({ port, host: LOOPBACK, noDelay: true });
  server.on('error', () => client.destroy());
  client.on('error', () => {}).on('close', () => server.destroy());
  client.pipe(server).pipe(client);
  return server;
}

/** The port of a `HOST:PORT` that names this machine. No name is ever looked up. */
export function localPortOf(authority: string): number | undefined {
  const port = Number(/^(?:127\.0\.0\.1|localhost):(\d{1,5})$/.exec(authority)?.[1]);
  return port > 0 && port < 65536 ? port : undefined;
}

/** The proxy for everything that the API server dials on behalf of objects: webhooks, aggregated APIs and nodes. */
export async function startEgressGate(): Promise<{ socket: string; close(): Promise<void> }> {
  const gate = createHttpServer((_, response) => response.writeHead(405).end());
  gate.on('connect', (request, client) => {
    const port = localPortOf(request.url ?? '');
    if (port) forward(client, port).on('connect', () => client.write('HTTP/1.1 200 OK\r\n\r\n'));
    else client.on('error', () => {}).end(`HTTP/1.1 403 The sandbox dials only ${LOOPBACK}\r\n\r\n`);
  });
  // The sandbox's own directory may be too deep for a socket's path.
  const socket = join(tmpdir(), `davit-${randomBytes(8).toString('hex')}.sock`);
  const close = closerOf(gate);
  await once(gate.listen(socket), 'listening');
  return { socket, close };
}
