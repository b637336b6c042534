/** `release` gives the place up while the work goes on. */
export type Limiter = <T>(work: (release: () => void) => Promise<T>) => Promise<T>;

/** Runs at most `width` pieces of work at once, in the order given. One that outlasts `patienceMs` no longer counts. */
export function limiter(width: number, patienceMs?: number): Limiter {
  const waiting: (() => void)[] = [];
  let running = 0;
  return async (work) => {
    if (running < width) running++;
    else await new Promise<void>((start) => waiting.push(start));
    let isReleased = false;
    const release = (): void => {
      if (isReleased) return;
      isReleased = true;
      const next = waiting.shift();
      if (next) next();
      else running--;
    };
    const timer = patienceMs === undefined ? undefined : setTimeout(release, patienceMs);
    try {
      return await work(release);
    } finally {
      clearTimeout(timer);
      release();
    }
  };
}

/** Like `Promise.all` over a map, but bounded, and it fails only once no work is left running. */
export async function mapBounded<T, R>(
  items: readonly T[],
  width: number,
  work: (item: T) => Promise<R>,
): Promise<R[]> {
  const limit = limiter(width);
  const results = await Promise.allSettled(items.map((item) => limit(() => work(item))));
  return results.map((result) => {
    if (result.status === 'rejected') throw result.reason;
    return result.value;
  });
}
