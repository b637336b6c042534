// Leader election on a Lease. Times written by other hosts are never compared with this host's clock.
import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { KubeObject } from '../../api/object.ts';
import { Failure, messageOf } from '../util/errors.ts';
import { hasCode, ignoring } from './api-error.ts';
import type { Client } from './client.ts';
import { Informer } from './informer.ts';
import { LEASES, pathOf } from './resources.ts';
import type { Method } from './transport.ts';

interface LeaseSpec {
  holderIdentity?: string;
  leaseDurationSeconds?: number;
  acquireTime?: string;
  renewTime?: string;
  leaseTransitions?: number;
}

interface Lease extends KubeObject {
  spec?: LeaseSpec;
}

interface ElectionOptions {
  namespace: string;
  name: string;
  leaseSeconds: number;
  /** Another candidate was seen to hold the Lease. */
  onHolder: (identity: string) => void;
  onError: (error: unknown) => void;
}

// Shares of the Lease's duration. The last third is for writes already sent to land.
const RENEW_EVERY = 1 / 5;
const LEAD_FOR = 2 / 3;

const microTime = (): string => new Date().toISOString().replace('Z', '000Z');
const pause = (ms: number, signal: AbortSignal): Promise<void> =>
  sleep(Math.max(ms, 0), undefined, { signal }).catch(() => undefined);

/** One candidacy: `acquire`, `hold`, `release`. Give it a client of its own, so that renewals never queue. */
export class Election {
  readonly identity = `${hostname()}_${randomUUID()}`;
  readonly #client: Client;
  readonly #options: ElectionOptions;
  readonly #leaseMs: number;
  #rival?: { spec: LeaseSpec; text: string; since: number };
  #held?: Lease;
  #leadsUntil = 0;

  constructor(client: Client, options: ElectionOptions) {
    this.#client = client;
    this.#options = options;
    this.#leaseMs = options.leaseSeconds * 1000;
  }

  /** Reads the clock, so it is right even in a process that was frozen and whose timers have yet to fire. */
  get leading(): boolean {
    return performance.now() < this.#leadsUntil;
  }

  /** Waits for the Lease. False if `signal` ends the wait. */
  async acquire(signal: AbortSignal): Promise<boolean> {
    const { namespace, name, onError } = this.#options;
    let vacated = new AbortController();
    const wake = (): void => vacated.abort();
    const watch = new Informer<Lease>(this.#client, LEASES, {
      namespace,
      fieldSelector: `metadata.name=${name}`,
      onChange: (lease) => void (this.#waitFor(lease) > 0 || wake()),
    });
    signal.addEventListener('abort', wake);
    try {
      while (!signal.aborted) {
        vacated = new AbortController();
        let wait = this.#leaseMs * RENEW_EVERY;
        try {
          const lease = await this.#read();
          const left = this.#waitFor(lease);
          if (left <= 0) return await this.#claim(lease).then(() => true);
          wait = left;
          // The watch only shortens the wait: every claim rests on a fresh read.
          watch.start().catch(onError);
        } catch (error) {
          if (hasCode(error, 409)) wait = 0;
          else onError(error);
        }
        await pause(wait, vacated.signal);
      }
      return false;
    } finally {
      signal.removeEventListener('abort', wake);
      watch.stop();
    }
  }

  /** Renews until `signal` ends it, and throws once the lead is lost. */
  async hold(signal: AbortSignal): Promise<void> {
    let problem: string | undefined;
    for (;;) {
      await pause((this.#leaseMs * RENEW_EVERY) / (problem ? 5 : 1), signal);
      if (signal.aborted) return;
      if (!this.leading) throw this.#lost(`it was not renewed in time${problem ? `: ${problem}` : ''}`);
      try {
        const lease = problem ? await this.#read() : this.#held;
        const holder = lease?.spec?.holderIdentity;
        if (lease && holder !== this.identity) break;
        await this.#claim(lease);
        problem = undefined;
      } catch (error) {
        problem = messageOf(error);
        if (!hasCode(error, 404, 409)) this.#options.onError(error);
      }
    }
    throw this.#lost('it was given to another holder');
  }

  /** Lets the next candidate in at once. Call it only when no write is under way. */
  async release(): Promise<void> {
    if (!this.leading) return;
    this.#leadsUntil = 0;
    const lease = await this.#read();
    if (lease?.spec?.holderIdentity !== this.identity) return;
    const spec = { ...lease.spec, holderIdentity: '', leaseDurationSeconds: 1, renewTime: microTime() };
    await this.#request('PUT', { ...lease, spec });
  }

  #lost(why: string): Failure {
    this.#leadsUntil = 0;
    return new Failure(`lost Lease ${this.#options.namespace}/${this.#options.name}: ${why}`);
  }

  /** Milliseconds until the Lease is free: its holder's own duration, from when we last saw it change. */
  #waitFor(lease: Lease | undefined): number {
    if (lease) {
      const { spec = {} } = lease;
      if (!spec.holderIdentity || spec.holderIdentity === this.identity) return 0;
      if (spec.holderIdentity !== this.#rival?.spec.holderIdentity) this.#options.onHolder(spec.holderIdentity);
      const text = JSON.stringify(spec);
      if (text !== this.#rival?.text) this.#rival = { spec, text, since: performance.now() };
    }
    // A deleted Lease is waited out too, since its holder still believes that it leads.
    if (!this.#rival) return 0;
    const { spec, since } = this.#rival;
    return since + (spec.leaseDurationSeconds ?? this.#options.leaseSeconds) * 1000 - performance.now();
  }

  async #claim(lease: Lease | undefined): Promise<void> {
    const { namespace, name, leaseSeconds } = this.#options;
    const [sentAt, now] = [performance.now(), microTime()];
    const spec: LeaseSpec = { ...lease?.spec, leaseDurationSeconds: leaseSeconds, renewTime: now };
    if (spec.holderIdentity !== this.identity) {
      const leaseTransitions = lease ? (spec.leaseTransitions ?? 0) + 1 : 0;
      Object.assign(spec, { holderIdentity: this.identity, acquireTime: now, leaseTransitions });
    }
    const metadata = lease?.metadata ?? { namespace, name };
    const { apiVersion, kind } = LEASES;
    this.#held = await this.#request(lease ? 'PUT' : 'POST', { apiVersion, kind, metadata, spec });
    this.#leadsUntil = sentAt + this.#leaseMs * LEAD_FOR;
  }

  #read(): Promise<Lease | undefined> {
    return this.#request('GET').catch(ignoring(404));
  }

  #request(method: Method, body?: Lease): Promise<Lease> {
    const { namespace, name } = this.#options;
    const path = pathOf(LEASES, { namespace, name: method === 'POST' ? undefined : name });
    // Short enough to leave time for a second try on a new connection.
    const signal = AbortSignal.timeout(Math.round(this.#leaseMs / 4));
    return this.#client.request(method, path, { body, signal });
  }
}
