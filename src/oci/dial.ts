import { once } from 'node:events';
import { request, type IncomingMessage } from 'node:http';
import { connect, isIP, type Socket } from 'node:net';
import { unescape } from 'node:querystring';
import { connect as connectTls, type SecureContext } from 'node:tls';
import { Failure } from '../util/errors.ts';
import { describeNetworkError } from './network-errors.ts';
import { hostnameOf, portOf } from './proxy.ts';

interface Route {
  target: URL;
  proxy?: URL;
  secureContext?: SecureContext;
  verify: boolean;
  timeoutMs: number;
}

export const basicAuthorization = (username: string, password: string): string =>
  `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`;

export const proxyHeaders = ({ username, password }: URL): Record<string, string> =>
  username ? { 'proxy-authorization': basicAuthorization(unescape(username), unescape(password)) } : {};

async function within<T>(timeoutMs: number, socket: Socket, step: Promise<T>): Promise<T> {
  const expire = (): void => void socket.destroy(Object.assign(new Error('timed out'), { code: 'ETIMEDOUT' }));
  const timer = setTimeout(expire, timeoutMs);
  return step.finally(() => clearTimeout(timer));
}

async function open(url: URL, { secureContext, verify, timeoutMs }: Route, tunnel?: Socket): Promise<Socket> {
  const [host, port] = [hostnameOf(url), portOf(url)];
  const secure = url.protocol === 'https:';
  const servername = isIP(host) ? undefined : host;
  const socket = secure
    ? connectTls({ host, port, servername, socket: tunnel, secureContext, rejectUnauthorized: verify })
    : connect({ host, port });
  await within(timeoutMs, socket, once(socket, secure ? 'secureConnect' : 'connect'));
  return socket.setNoDelay();
}

async function askForTunnel(socket: Socket, proxy: URL, { target, timeoutMs }: Route): Promise<void> {
  const path = `${target.hostname}:${portOf(target)}`;
  const headers = { host: path, connection: 'keep-alive', ...proxyHeaders(proxy) };
  const asking = request({ method: 'CONNECT', path, headers, createConnection: () => socket }).end();
  const [{ statusCode }] = (await within(timeoutMs, socket, once(asking, 'connect'))) as [IncomingMessage];
  if (statusCode === 200) return;
  socket.destroy();
  throw new Error(`it answered HTTP ${statusCode} when asked for a tunnel to ${path}`);
}

/** A socket to the target; for plain HTTP through a proxy, a socket to the proxy. */
export async function dial(route: Route): Promise<Socket> {
  const { target, proxy } = route;
  if (!proxy) return open(target, route);
  let socket: Socket;
  try {
    socket = await open(proxy, { ...route, verify: true });
    if (target.protocol === 'http:') return socket;
    await askForTunnel(socket, proxy, route);
  } catch (error) {
    throw new Failure(`proxyconnect to ${proxy.host} failed: ${describeNetworkError(error)}`);
  }
  return open(target, route, socket);
}
