import { setImmediate } from 'node:timers/promises';

const SLICE_MS = 10;

/** Long work awaits the returned function often; it lets the event loop turn once a time slice is used up. */
export function pacer(): () => Promise<void> {
  let since = performance.now();
  return async () => {
    if (performance.now() - since < SLICE_MS) return;
    await setImmediate();
    since = performance.now();
  };
}
