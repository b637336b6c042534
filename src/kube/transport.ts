// HTTP to the API server: connections, credentials that rotate, and the retries that every request needs.
import { setTimeout as sleep } from 'node:timers/promises';
import { createSecureContext } from 'node:tls';
import type { Dispatcher } from 'undici';
import { version } from '../../package.json';
import { limiter } from '../util/concurrency.ts';
import { codeOf, Failure, messageOf } from '../util/errors.ts';
import { loadProxyAgent, Pool } from '../util/undici.ts';
import { ApiError } from './api-error.ts';
import { credentialSource, type Credentials, type CredentialSource } from './credentials.ts';
import type { KubeContext } from './kubeconfig.ts';

export type Method = 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';

interface Request {
  method: Method;
  path: string;
  headers: Record<string, string | string[]>;
  body?: string | Buffer;
  signal?: AbortSignal;
  /** Makes it a stream: a successful body arrives here, and may pause for `idleMs`. */
  onData?: (chunk: Buffer) => void;
  idleMs?: number;
  /** It takes no place among the requests under way. */
  unqueued?: boolean;
}

export interface TransportOptions {
  onResponse?: (method: Method, code: number | undefined) => void;
  /** Asked just before each write is sent, so that a deposed leader's queued writes never leave. */
  mayWrite?: (path: string) => boolean;
  /** Requests under way at once, watches aside. */
  concurrency?: number;
}

interface Reply {
  code: number;
  retryAfter?: number;
  body: Buffer;
}

interface Session {
  credentials: Credentials;
  dispatcher: Dispatcher;
  readAt: number;
  /** One of its connections fell silent, so the idle ones may be dead too. */
  suspect?: boolean;
}

const CREDENTIALS_MAX_AGE_MS = 60_000;
const REQUEST_TIMEOUT_MS = 70_000;
const MAX_ATTEMPTS = 8;
// A request that hangs on a webhook gives its place up after this long.
const PATIENCE_MS = 1000;

const isTimeout = (error: unknown): boolean => error instanceof Error && error.name.endsWith('TimeoutError');

export class Transport {
  readonly #target: KubeContext;
  readonly #url: URL;
  readonly #options: TransportOptions;
  readonly #source: CredentialSource;
  readonly #limit;
  #session?: Session;
  #renewal?: Promise<Session>;

  constructor(target: KubeContext, options: TransportOptions = {}) {
    this.#target = target;
    this.#url = new URL(target.cluster.server);
    this.#options = options;
    this.#source = credentialSource(target);
    this.#limit = limiter(options.concurrency ?? 16, PATIENCE_MS);
  }

  /** Resolves to the body of a successful reply, and throws ApiError for any other. */
  async send(request: Request): Promise<Buffer> {
    for (let attempt = 1, refused = false; ; attempt++) {
      const reply = await (request.onData || request.unqueued
        ? this.#exchange(request)
        : this.#limit(() => this.#exchange(request)));
      if (reply.code < 300) return reply.body;
      if (reply.code === 401 && !refused) {
        refused = true;
        await this.#renew(true);
      } else if (reply.code === 429 && attempt < MAX_ATTEMPTS) {
        await sleep(Math.min(reply.retryAfter ?? 1, 60) * 1000, undefined, { signal: request.signal });
      } else throw ApiError.fromBody(reply.code, reply.body);
    }
  }

  async close(): Promise<void> {
    await this.#session?.dispatcher.destroy();
  }

  #renew(afterRefusal: boolean): Promise<Session> {
    return (this.#renewal ??= this.#open(afterRefusal).finally(() => (this.#renewal = undefined)));
  }

  async #open(afterRefusal: boolean): Promise<Session> {
    const credentials = await this.#source(afterRefusal);
    const old = this.#session;
    const reusable =
      old &&
      !old.suspect &&
      (['ca', 'cert', 'key'] as const).every((part) => old.credentials[part] === credentials[part]);
    const dispatcher = reusable ? old.dispatcher : await this.#dispatcher(credentials);
    if (!reusable) old?.dispatcher.close().catch(() => undefined);
    return (this.#session = { credentials, dispatcher, readAt: Date.now() });
  }

  async #dispatcher({ ca, cert, key }: Credentials): Promise<Dispatcher> {
    const { cluster } = this.#target;
    const tls = {
      secureContext: createSecureContext({ ca, cert, key }),
      rejectUnauthorized: !cluster['insecure-skip-tls-verify'],
      servername: cluster['tls-server-name'],
    };
    const proxy = cluster['proxy-url'];
    if (proxy) return new (await loadProxyAgent())({ uri: proxy, requestTls: tls });
    return new Pool(this.#url.origin, { connect: tls, keepAliveTimeout: 60_000 });
  }

  async #exchange(request: Request): Promise<Reply> {
    const fresh = this.#session && !this.#session.suspect && Date.now() - this.#session.readAt < CREDENTIALS_MAX_AGE_MS;
    const session = (fresh && this.#session) || (await this.#renew(false));
    if (request.method !== 'GET' && this.#options.mayWrite?.(request.path) === false) {
      throw new Failure('this replica is not the leader, so it does not write');
    }
    try {
      const reply = await this.#dispatch(session, request);
      this.#options.onResponse?.(request.method, reply.code);
      return reply;
    } catch (error) {
      if (isTimeout(error) && this.#session?.dispatcher === session.dispatcher) this.#session.suspect = true;
      if (request.signal?.aborted || error instanceof Failure) throw error;
      this.#options.onResponse?.(request.method, undefined);
      const code = codeOf(error);
      const cause = typeof code === 'string' && /^E[A-Z]+$/.test(code) ? code : messageOf(error);
      throw new Failure(`cannot reach the API server at ${this.#url.origin}: ${cause}`, {
        code: 'ApiUnreachable',
        cause: error,
      });
    }
  }

  #dispatch(
    { credentials, dispatcher }: Session,
    { method, path, body, signal, onData, idleMs, ...request }: Request,
  ): Promise<Reply> {
    const { user } = this.#target;
    const headers: Request['headers'] = { 'user-agent': `davit/${version}` };
    if (credentials.authorization) headers.authorization = credentials.authorization;
    if (user.as) Object.assign(headers, { 'impersonate-user': user.as, 'impersonate-group': user['as-groups'] ?? [] });
    Object.assign(headers, request.headers);

    return new Promise<Reply>((resolve, reject) => {
      const chunks: Buffer[] = [];
      let [code, retryAfter] = [0, NaN];
      let started: Dispatcher.DispatchController | undefined;
      // Rejects at once, even while the connection is still being made.
      const abort = (): void => {
        reject(signal?.reason as Error);
        started?.abort(signal?.reason as Error);
      };
      signal?.throwIfAborted();
      signal?.addEventListener('abort', abort);
      dispatcher.dispatch(
        {
          origin: this.#url.origin,
          path: this.#url.pathname.replace(/\/$/, '') + path,
          method,
          headers,
          body,
          headersTimeout: Math.min(idleMs ?? Infinity, REQUEST_TIMEOUT_MS),
          bodyTimeout: idleMs ?? REQUEST_TIMEOUT_MS,
        },
        {
          onRequestStart(controller) {
            started = controller;
            if (signal?.aborted) abort();
          },
          onResponseStart(_, statusCode, responseHeaders) {
            [code, retryAfter] = [statusCode, Number(responseHeaders['retry-after'])];
          },
          onResponseData(controller, chunk) {
            if (!onData || code >= 300) return void chunks.push(chunk);
            try {
              onData(chunk);
            } catch (error) {
              controller.abort(error as Error);
            }
          },
          onResponseEnd() {
            signal?.removeEventListener('abort', abort);
            const whole = chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks);
            resolve({ code, retryAfter: retryAfter >= 0 ? retryAfter : undefined, body: whole });
          },
          onResponseError(_, error) {
            signal?.removeEventListener('abort', abort);
            reject(error);
          },
        },
      );
    });
  }
}
