// The one controller that all sequences share, and kill.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Cluster, TestController } from '../cluster.ts';

export const DEADLINE_MS = 4000;
/** Kills that come sooner wait and are made one, or many sequences would leave it no time to work. */
const SHORTEST_LIFE_MS = 6000;

export interface Life {
  from: number;
  to: number;
}

export class SharedController {
  readonly lives: Life[] = [];
  readonly #cluster: Cluster;
  #process?: TestController;
  #lastOutage: Promise<void> = Promise.resolve();
  #nextJobs?: (() => void | Promise<void>)[];

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  /** Every third life begins with an empty cache. */
  async start() {
    const flags = ['--default-progress-deadline', `${DEADLINE_MS / 1000}s`];
    const cacheDir = this.lives.length % 3 === 0 ? undefined : this.#process?.cacheDir;
    this.#process = await this.#cluster.startController({ flags, cacheDir });
    this.lives.push({ from: Date.now(), to: Infinity });
  }

  /** Resolves once it runs again. */
  async kill(whileDown?: () => Promise<void>) {
    if (!this.#nextJobs) {
      const jobs = (this.#nextJobs = []);
      this.#lastOutage = this.#lastOutage.then(() => this.#outage(jobs));
    }
    let failure: unknown;
    this.#nextJobs.push(() => whileDown?.().catch((error) => void (failure = error)));
    await this.#lastOutage;
    if (failure) throw failure;
  }

  async #outage(jobs: (() => void | Promise<void>)[]) {
    const life = this.lives.at(-1)!;
    await sleep(Math.max(0, life.from + SHORTEST_LIFE_MS - Date.now()));
    this.#nextJobs = undefined;
    life.to = Date.now();
    await this.#process!.kill();
    await Promise.all(jobs.map((job) => job()));
    await this.start();
  }
}

/** The longest time for which one controller ran between these two. */
export const longestRun = (lives: Life[], from: number, to: number) =>
  Math.max(0, ...lives.map((life) => Math.min(life.to, to) - Math.max(life.from, from)));
