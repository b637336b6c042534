// Bounds the bundles that are in memory at once, without letting a slow registry hold up the others.
import { limiter, type Limiter } from '../../util/concurrency.ts';

const AT_ONCE = 4;
const PATIENCE_MS = 3000;

export class PullSlots {
  readonly #hosts = new Map<string, Limiter>();

  /** `work` calls `pulled` once it has its image. If that takes long, it loses its slot but carries on. */
  run<T>(image: string, work: (pulled: () => void) => Promise<T>): Promise<T> {
    const host = image.split('/')[0] ?? '';
    const limit = this.#hosts.get(host) ?? limiter(AT_ONCE);
    this.#hosts.set(host, limit);
    return new Promise((resolve, reject) => {
      void limit(
        () =>
          new Promise<void>((release) => {
            const timer = setTimeout(release, PATIENCE_MS);
            const pulled = (): void => clearTimeout(timer);
            void work(pulled).then(resolve, reject).finally(pulled).finally(release);
          }),
      );
    });
  }
}
