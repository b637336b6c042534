import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../util/errors.ts';

/** Tries until `work` succeeds, and reports each new kind of failure once. Throws only when `signal` ends it. */
export async function persist<T>(
  work: () => Promise<T>,
  signal: AbortSignal,
  report: (problem: string) => void,
): Promise<T> {
  for (let delay = 100, last = ''; ; delay = Math.min(delay * 2, 5000)) {
    try {
      return await work();
    } catch (error) {
      signal.throwIfAborted();
      if (messageOf(error) !== last) report((last = messageOf(error)));
    }
    await sleep(delay, undefined, { signal });
  }
}
