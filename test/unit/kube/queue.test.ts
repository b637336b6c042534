import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { BACK_OFF, WorkQueue, type Next, type QueueOptions } from '../../../src/kube/queue.ts';

beforeEach(() => void vi.useFakeTimers({ now: 0 }));
afterEach(() => void vi.useRealTimers());

const pass = (ms: number) => vi.advanceTimersByTimeAsync(ms);
const taking = (ms: number) => () => new Promise<Next>((done) => setTimeout(done, ms, 'awaitChange'));

function started(work: QueueOptions['work'], options: Partial<QueueOptions> = {}) {
  const runs: string[] = [];
  const queue = new WorkQueue({
    concurrency: 2,
    // Fake timers spend a millisecond on each turn of the event loop.
    work: (key) => (runs.push(`${key}@${Math.floor(Date.now() / 100) * 100}`), work(key)),
    firstRetryMs: 100,
    maxRetryMs: 400,
    ...options,
  });
  queue.start();
  return { queue, runs };
}

test('repeats merge, and a key added during its own pass runs once more, afterwards', async () => {
  const { queue, runs } = started(taking(100));
  for (const key of 'aaa') queue.add(key);
  await pass(50);
  for (const key of 'aaa') queue.add(key);
  await pass(1000);
  expect(runs).toEqual(['a@0', 'a@100']);
});

test('no more than the concurrency runs at once, in the order of arrival', async () => {
  const { queue, runs } = started(taking(100));
  for (const key of 'abcde') queue.add(key);
  await pass(50);
  expect(queue.depth).toBe(3);
  await pass(1000);
  expect(runs).toEqual(['a@0', 'b@0', 'c@100', 'd@100', 'e@200']);
});

test.each<{ results: (Next | Error)[]; at: number[] }>([
  { results: [BACK_OFF, BACK_OFF, BACK_OFF, BACK_OFF], at: [0, 100, 300, 700, 1100] },
  { results: [new Error('a'), new Error('b')], at: [0, 100, 300] },
  { results: [BACK_OFF, BACK_OFF, { backOff: true, atMostMs: 100 }], at: [0, 100, 300, 400] },
  { results: [BACK_OFF, BACK_OFF, { afterMs: 1000 }, BACK_OFF], at: [0, 100, 300, 1300, 1400] },
  { results: [{ afterMs: 2 ** 40 }], at: [0] },
])('passes run at $at', async ({ results, at }) => {
  const { queue, runs } = started(async () => {
    const result = results.shift() ?? 'awaitChange';
    if (result instanceof Error) throw result;
    return result;
  });
  queue.add('a');
  await pass(10_000);
  expect(runs).toEqual(at.map((ms) => `a@${ms}`));
  expect(queue.failing()).toEqual([]);
});

test('a change cuts a wait short, and replaces it', async () => {
  const results: Next[] = [{ afterMs: 1000 }];
  const { queue, runs } = started(async () => results.shift() ?? 'awaitChange');
  queue.add('a');
  await pass(200);
  queue.add('a');
  await pass(10_000);
  expect(runs).toEqual(['a@0', 'a@200']);
});

test('stopping waits for the work under way, and starts none', async () => {
  const { queue, runs } = started(taking(100), { concurrency: 1 });
  for (const key of 'ab') queue.add(key);
  await pass(50);
  const stoppedAt = queue.stop().then(() => Date.now());
  await pass(1000);
  expect(await stoppedAt).toBeGreaterThanOrEqual(100);
  expect(runs).toEqual(['a@0']);
});
