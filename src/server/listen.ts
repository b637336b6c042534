import { once } from 'node:events';
import type { Server, ServerResponse } from 'node:http';
import { isIPv6, type AddressInfo } from 'node:net';
import { codeOf, Failure, messageOf } from '../util/errors.ts';

export interface BindAddress {
  /** Undefined is every interface. */
  host?: string;
  port: number;
}

export interface Listener {
  /** `HOST:PORT`, as bound. */
  address: string;
  /** Lets the answers under way finish. */
  close(): Promise<void>;
}

const hostPort = (host: string, port: number): string => `${isIPv6(host) ? `[${host}]` : host}:${port}`;

export async function listen(server: Server, { host, port }: BindAddress, flag: string): Promise<Listener> {
  try {
    await once(server.listen({ host, port }), 'listening');
  } catch (error) {
    const cause = codeOf(error) === 'EADDRINUSE' ? 'the address is in use' : messageOf(error);
    throw new Failure(`cannot listen on ${hostPort(host ?? '', port)}: ${cause}; choose another with ${flag}`);
  }
  const bound = server.address() as AddressInfo;
  return {
    address: hostPort(bound.address, bound.port),
    close: () => new Promise((done) => server.close(() => done())),
  };
}

export function answer(response: ServerResponse, code: number, text: string): void {
  response.writeHead(code, { 'content-type': 'text/plain; charset=utf-8', 'x-content-type-options': 'nosniff' });
  response.end(`${text}\n`);
}

export const pathnameOf = ({ url = '' }: { url?: string }): string => url.split('?', 1)[0] ?? '';
