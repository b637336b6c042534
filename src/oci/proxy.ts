import { BlockList, isIP } from 'node:net';
import { Failure } from '../util/errors.ts';
import { isLoopback } from './reference.ts';

export const hostnameOf = (url: URL): string => url.hostname.replace(/^\[|\]$/g, '');

export const portOf = (url: URL): number => Number(url.port || (url.protocol === 'https:' ? 443 : 80));

function inSubnet(address: string, network: string, bits: number): boolean {
  const version = isIP(network);
  if (!version || isIP(address) !== version || bits > (version === 4 ? 32 : 128)) return false;
  const family = version === 4 ? 'ipv4' : 'ipv6';
  const subnet = new BlockList();
  subnet.addSubnet(network, bits, family);
  return subnet.check(address, family);
}

/** One entry of NO_PROXY: `*`, an address, a subnet, a domain, or `.domain` for its subdomains only. */
function exempts(entry: string, url: URL): boolean {
  const hostname = hostnameOf(url);
  if (entry === '*' || entry === hostname) return true;
  const [, network, bits] = /^(.+)\/(\d+)$/.exec(entry) ?? [];
  if (network) return inSubnet(hostname, network, Number(bits));
  const [, name = '', port] = /^\*?\[?(.*?)\]?(?::(\d+))?$/.exec(entry) ?? [];
  if (!name || (port && Number(port) !== portOf(url))) return false;
  return hostname === name || (!isIP(hostname) && hostname.endsWith(name.startsWith('.') ? name : `.${name}`));
}

/** The proxy that the environment sets for a URL. Loopback is always reached directly. */
export function proxyFor(url: URL, env: NodeJS.ProcessEnv): URL | undefined {
  const variable = url.protocol === 'https:' ? 'HTTPS_PROXY' : 'HTTP_PROXY';
  const setting = env[variable] || env[variable.toLowerCase()];
  if (!setting || isLoopback(url.host)) return undefined;
  const exceptions = (env.NO_PROXY || env.no_proxy || '').toLowerCase().split(/[\s,]+/);
  if (exceptions.some((entry) => exempts(entry, url))) return undefined;
  const address = setting.includes('://') ? setting : `http://${setting}`;
  if (!/^https?:/i.test(address) || !URL.canParse(address)) {
    throw new Failure(`proxyconnect: ${variable} must be an http:// or https:// URL`);
  }
  return new URL(address);
}
