/** What a reconcile wants next. A change always brings the key back sooner. */
export type Next = 'awaitChange' | { backOff: true; atMostMs?: number } | { afterMs: number };

export const BACK_OFF: Next = { backOff: true };

export interface QueueOptions {
  concurrency: number;
  /** A pass that hangs calls `stepAside`. It goes on, but neither it nor the key's next pass takes up a worker. */
  work: (key: string, stepAside: () => void) => Promise<Next>;
  /** A throw also backs off. */
  onError?: (error: unknown, key: string) => void;
  onDone?: (key: string, outcome: 'success' | 'retry' | 'error', seconds: number) => void;
  firstRetryMs?: number;
  maxRetryMs?: number;
}

const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Keys waiting for work. Repeats merge, and one key is never worked on twice at once. */
export class WorkQueue {
  readonly #options: QueueOptions;
  readonly #waiting = new Set<string>();
  readonly #running = new Map<string, Promise<void>>();
  readonly #workers = new Set<string>();
  readonly #slow = new Set<string>();
  readonly #again = new Set<string>();
  readonly #timers = new Map<string, NodeJS.Timeout>();
  readonly #failures = new Map<string, number>();
  #state: 'new' | 'started' | 'stopped' = 'new';
  #scheduled = false;

  constructor(options: QueueOptions) {
    this.#options = options;
  }

  get depth(): number {
    return this.#waiting.size;
  }

  /** The keys whose last pass backed off. */
  failing(): string[] {
    return [...this.#failures.keys()];
  }

  /** The pass under way for this key, if any. */
  running(key: string): Promise<void> | undefined {
    return this.#running.get(key);
  }

  add(key: string): void {
    if (this.#running.has(key)) return void this.#again.add(key);
    this.#waiting.add(key);
    this.#schedule();
  }

  /** Keys added earlier wait for this. */
  start(): void {
    this.#state = 'started';
    this.#schedule();
  }

  /** Resolves when the work under way has ended. */
  async stop(): Promise<void> {
    this.#state = 'stopped';
    for (const timer of this.#timers.values()) clearTimeout(timer);
    await Promise.all(this.#running.values());
  }

  // A turn of the event loop lets the events that arrived together merge into one pass.
  #schedule(): void {
    if (this.#scheduled || this.#state !== 'started') return;
    this.#scheduled = true;
    setImmediate(() => {
      this.#scheduled = false;
      for (const key of this.#waiting) {
        if (this.#state !== 'started' || this.#workers.size >= this.#options.concurrency) return;
        this.#waiting.delete(key);
        if (!this.#slow.delete(key)) this.#workers.add(key);
        this.#running.set(
          key,
          Promise.resolve(key).then((started) => this.#run(started)),
        );
      }
    });
  }

  #stepAside(key: string): void {
    this.#slow.add(key);
    if (this.#workers.delete(key)) this.#schedule();
  }

  async #run(key: string): Promise<void> {
    clearTimeout(this.#timers.get(key));
    this.#timers.delete(key);
    const began = performance.now();
    let [next, threw]: [Next, boolean] = [BACK_OFF, false];
    try {
      next = await this.#options.work(key, () => this.#stepAside(key));
    } catch (error) {
      threw = true;
      this.#options.onError?.(error, key);
    }
    const delay = this.#delay(key, next);
    this.#options.onDone?.(
      key,
      threw ? 'error' : this.#failures.has(key) ? 'retry' : 'success',
      (performance.now() - began) / 1000,
    );
    this.#running.delete(key);
    this.#workers.delete(key);
    if (delay === undefined) this.#slow.delete(key);
    if (this.#again.delete(key)) this.#waiting.add(key);
    else if (delay !== undefined && this.#state === 'started') {
      this.#timers.set(
        key,
        setTimeout(() => this.add(key), Math.min(delay, LONGEST_TIMER_MS)),
      );
    }
    this.#schedule();
  }

  #delay(key: string, next: Next): number | undefined {
    if (next === 'awaitChange' || 'afterMs' in next) {
      this.#failures.delete(key);
      return next === 'awaitChange' ? undefined : next.afterMs;
    }
    const { firstRetryMs = 50, maxRetryMs = 30_000 } = this.#options;
    const failures = this.#failures.get(key) ?? 0;
    this.#failures.set(key, failures + 1);
    return Math.min(firstRetryMs * 2 ** failures, maxRetryMs, next.atMostMs ?? Infinity);
  }
}
