import { isWebhookDown } from '../../kube/api-error.ts';

// Longer than an operator takes to restart.
const DEAD_AFTER_MS = 30_000;
// Retries come sooner than this, so after such a gap it is another outage.
const FORGET_MS = 60_000;

/** Tells a webhook that is dead from one that failed once, since what is done about a dead one cannot be undone. */
export class WebhookOutages {
  readonly #seen = new Map<string, { firstAt: number; lastAt: number }>();

  /** Notes a failed request for the resources of that CRD. */
  isLasting(crd: string, error: unknown, now = Date.now()): boolean {
    for (const [other, { lastAt }] of this.#seen) if (now - lastAt > FORGET_MS) this.#seen.delete(other);
    if (!isWebhookDown(error)) return false;
    const firstAt = this.#seen.get(crd)?.firstAt ?? now;
    this.#seen.set(crd, { firstAt, lastAt: now });
    return now - firstAt >= DEAD_AFTER_MS;
  }

  end(crd: string): void {
    this.#seen.delete(crd);
  }
}
