// Bounds the bundles that are in memory at once, without letting a slow registry or webhook hold up the others.
import { limiter, type Limiter } from '../../util/concurrency.ts';

export interface Slot {
  /** The image is here. Work that takes long to say so loses its slot, but carries on. */
  pulled: () => void;
  release: () => void;
}

const AT_ONCE = 4;
const PATIENCE_MS = 3000;

export class PullSlots {
  readonly #hosts = new Map<string, Limiter>();

  run<T>(image: string, work: (slot: Slot) => Promise<T>): Promise<T> {
    const host = image.split('/')[0] ?? '';
    const limit = this.#hosts.get(host) ?? limiter(AT_ONCE);
    this.#hosts.set(host, limit);
    return limit((release) => {
      const timer = setTimeout(release, PATIENCE_MS);
      const pulled = (): void => clearTimeout(timer);
      return work({ pulled, release }).finally(pulled);
    });
  }
}
