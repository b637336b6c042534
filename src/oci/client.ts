import { Failure } from '../util/errors.ts';
import { loginAdvice, parseChallenge, Tokens, type Challenge } from './auth.ts';
import { credentialFor, registryKey, type Credential } from './credentials.ts';
import { basicAuthorization } from './dial.ts';
import { exchange, nextUrl, type Send } from './exchange.ts';
import type { RegistryOptions } from './options.ts';
import { isLoopback, type Reference } from './reference.ts';
import { Transport, type Request, type Response } from './transport.ts';

/** A place that holds an image: its own registry or a mirror. */
export interface Source {
  reference: Reference;
  insecure?: boolean;
}

export interface Call extends Request {
  /** Under `/v2/REPOSITORY/`, or an address that the registry gave. */
  path: string | URL;
  /** Names the thing in messages. */
  what: string;
  /** The statuses that are not failures. */
  accept: number[];
  access?: 'pull' | 'pull,push';
}

/** Of the body, only the error code is shown: the rest may hold request ids, or echo a credential. */
async function statusFailure(response: Response, what: string, credential?: Credential): Promise<Failure> {
  const body = await response.bytes('the error', 65_536).catch(() => '');
  const code = /"code"\s*:\s*"([A-Z_]{1,40})"/.exec(body.toString())?.[1];
  const meanings: Record<number, string> = {
    401: `unauthorized: ${loginAdvice(credential)}`,
    403: `access denied: ${loginAdvice(credential)}`,
    404: `${what} was not found`,
    429: 'too many requests: the rate limit is used up',
  };
  const answer = `${response.url.host} answered HTTP ${response.status}${code ? ` ${code}` : ''}`;
  return new Failure(`${meanings[response.status] ?? `the request for ${what} failed`} (${answer})`);
}

/** Authenticated calls to the distribution API of any registry. */
export class RegistryClient {
  readonly #options: RegistryOptions;
  readonly #transport: Transport;
  readonly #tokens = new Tokens();
  /** What each origin last asked for, so that later requests need not be turned down first. */
  readonly #challenges = new Map<string, Challenge>();
  /** How each insecure host was found to be reachable. */
  readonly #insecureOrigins = new Map<string, Promise<URL>>();

  constructor(options: RegistryOptions) {
    this.#options = options;
    this.#transport = new Transport(options);
  }

  async call(source: Source, call: Call): Promise<Response> {
    const { host } = source.reference;
    const insecure = source.insecure || this.#isInsecure(host);
    const secureOrigin = new URL(`https://${registryKey(host) === 'docker.io' ? 'registry-1.docker.io' : host}`);
    const send: Send = (url, request) =>
      this.#transport.send(url, request, !(insecure && url.hostname === secureOrigin.hostname));
    if (!insecure) return this.#callAt(secureOrigin, send, source, call);

    const probe = this.#insecureOrigins.get(host) ?? this.#probe(host, secureOrigin, send);
    this.#insecureOrigins.set(host, probe);
    try {
      return await this.#callAt(await probe, send, source, call);
    } catch (error) {
      if (this.#insecureOrigins.get(host) === probe) this.#insecureOrigins.delete(host);
      throw error;
    }
  }

  close(): Promise<void> {
    return this.#transport.close();
  }

  #isInsecure(host: string): boolean {
    const { insecureRegistries = [], plainHttpOnLoopback = false } = this.#options;
    return insecureRegistries.some((name) => registryKey(name) === host) || (plainHttpOnLoopback && isLoopback(host));
  }

  async #probe(host: string, secureOrigin: URL, send: Send): Promise<URL> {
    try {
      await (await send(new URL('/v2/', secureOrigin), {})).discard();
      return secureOrigin;
    } catch {
      return new URL(`http://${host}`);
    }
  }

  async #callAt(registry: URL, send: Send, { reference }: Source, call: Call): Promise<Response> {
    const { path, what, accept, access = 'pull', ...request } = call;
    const url = path instanceof URL ? path : new URL(`/v2/${reference.repository}/${path}`, registry);
    let credential: Credential | undefined;
    let authorization: string | undefined;
    for (let retried = false; ; retried = true) {
      const challenge = url.origin === registry.origin ? this.#challenges.get(registry.origin) : undefined;
      if (challenge) credential = await this.#credentialFor(reference);
      if (challenge?.scheme === 'bearer') {
        const scope = `repository:${reference.repository}:${access}`;
        const wanted = { realm: nextUrl(registry, challenge.realm), service: challenge.service, scope, credential };
        authorization = await this.#tokens
          .authorization(send, registry.origin, wanted, authorization)
          .catch((error) => {
            // The token service may have moved: let the next call be challenged afresh.
            this.#challenges.delete(registry.origin);
            throw error;
          });
      } else {
        authorization = credential && basicAuthorization(credential.username, credential.password);
      }

      const headers = authorization ? { ...request.headers, authorization } : request.headers;
      const response = await exchange(send, url, { ...request, headers });
      if (accept.includes(response.status)) return response;
      // Only the registry itself may ask for a login, never a host that it redirected to.
      const asksForLogin = response.status === 401 && response.url.origin === registry.origin;
      const asked = asksForLogin ? parseChallenge(response.header('www-authenticate')) : undefined;
      if (!asked || retried) throw await statusFailure(response, what, credential);
      this.#challenges.set(registry.origin, asked);
      await response.discard();
    }
  }

  async #credentialFor(reference: Reference): Promise<Credential | undefined> {
    const { credentials, credentialHelper } = this.#options;
    return (credentials && credentialFor(credentials(), reference)) ?? credentialHelper?.(reference.host);
  }
}
