import fc from 'fast-check';
import { expect, test } from 'vitest';
import { clockFor, fitted, no, progressingFor, stamp, yes } from '../../../src/controllers/conditions.ts';

test('a long message is cut to the limit, and never inside a character', () => {
  expect(Buffer.byteLength(fitted('x'.repeat(40_000)))).toBe(32_768);
  const cut = fc.property(fc.string({ unit: 'binary', minLength: 101, maxLength: 200 }), (text) => {
    const message = fitted(text, 100);
    expect(Buffer.byteLength(message)).toBeLessThanOrEqual(100);
    expect(text.startsWith(message.replace('\n\n... [message truncated]', ''))).toBe(true);
  });
  fc.assert(cut, { seed: 1 });
});

test('a transition time moves only with the status', () => {
  const first = stamp({ A: yes('R', 'one') }, [], 1, 1000);
  expect(stamp({ A: yes('S', 'two') }, first, 2, 9000)).toMatchObject([
    { lastTransitionTime: '1970-01-01T00:00:01Z', observedGeneration: 2 },
  ]);
  expect(stamp({ A: no('S', 'two') }, first, 2, 9000)).toMatchObject([{ lastTransitionTime: '1970-01-01T00:00:09Z' }]);
});

test.each([
  ['ObjectRefused', yes('Retrying', 'why')],
  ['ApprovalRequired', no('Blocked', 'why')],
  ['RolledBack', no('ProgressDeadlineExceeded', 'why')],
  ['FromALaterRelease', yes('Retrying', 'why')],
])('the code %s alone decides Progressing', (code, state) => {
  expect(progressingFor({ code, message: 'why' } as never)).toEqual(state);
});

test.each([
  [1, 'a', false],
  [1, undefined, false],
  [1, 'b', true],
  [2, 'a', true],
])('generation %i and target %s restart the clock: %s', (generation, target, restarts) => {
  const running = clockFor(undefined, 1, 'a', 0);
  expect(clockFor(running, generation, target, 5000).startedAt !== running.startedAt).toBe(restarts);
});
