// One request to its final answer: through redirects, rate limits and stale connections.
import { setTimeout as sleep } from 'node:timers/promises';
import { Failure } from '../util/errors.ts';
import { wasCut } from './network-errors.ts';
import type { Request, Response } from './transport.ts';

export type Send = (url: URL, request: Request) => Promise<Response>;

const REDIRECTS = new Set([301, 302, 303, 307, 308]);
const MAX_REDIRECTS = 10;
const RATE_LIMIT_ATTEMPTS = 5;
const MAX_WAIT_MS = 60_000;

/** `Retry-After` is seconds or a date. Without it, the wait doubles from one second. */
export function retryDelay(header: string | undefined, attempt: number, now: number): number {
  const asked = /^\d+$/.test(header ?? '') ? Number(header) * 1000 : Date.parse(header ?? '') - now;
  return Math.min(MAX_WAIT_MS, Math.max(0, Number.isNaN(asked) ? 500 * 2 ** attempt : asked));
}

/** Where a server points us: at a redirect, an upload or its token service. Never from HTTPS to HTTP. */
export function nextUrl(from: URL, location: string | undefined): URL {
  const to = location && URL.canParse(location, from.href) ? new URL(location, from) : undefined;
  if (!to || !/^https?:$/.test(to.protocol)) throw new Failure(`${from.host} pointed to an invalid address`);
  if (from.protocol === 'https:' && to.protocol === 'http:') {
    throw new Failure(`${from.host} pointed from HTTPS to plain HTTP at ${to.host}, which is refused`);
  }
  return to;
}

const onlyReads = ({ method = 'GET' }: Request): boolean => method === 'GET' || method === 'HEAD';

async function sendPatiently(send: Send, url: URL, request: Request): Promise<Response> {
  for (let attempt = 1; ; attempt++) {
    const response = await send(url, request).catch((error: unknown) => {
      // The server may have closed a pooled connection just as it was reused.
      if (onlyReads(request) && wasCut(error)) return send(url, request);
      throw error;
    });
    if (response.status !== 429 || attempt === RATE_LIMIT_ATTEMPTS) return response;
    await response.discard();
    await sleep(retryDelay(response.header('retry-after'), attempt, Date.now()), undefined, { signal: request.signal });
  }
}

export async function exchange(send: Send, url: URL, request: Request): Promise<Response> {
  for (let hops = 0; hops <= MAX_REDIRECTS; hops++) {
    const response = await sendPatiently(send, url, request);
    if (!REDIRECTS.has(response.status)) return response;
    await response.discard();
    const next = nextUrl(url, response.header('location'));
    if (next.origin !== url.origin) {
      // A body can be a credential too.
      if (!onlyReads(request)) throw new Failure(`${url.host} redirected a write to ${next.host}, which is refused`);
      const { authorization, ...headers } = request.headers ?? {};
      request = { ...request, headers };
    }
    url = next;
  }
  throw new Failure(`the registry redirected more than ${MAX_REDIRECTS} times`);
}
