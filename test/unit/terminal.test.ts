import { afterEach, expect, test, vi } from 'vitest';
import { paint } from '../../src/util/terminal.ts';

const { isTTY } = process.stdout;

afterEach(() => {
  process.stdout.isTTY = isTTY;
  vi.unstubAllEnvs();
});

test.each([
  [false, ''],
  [true, '1'],
])('on a terminal: %s, with NO_COLOR=%j, text is plain and defused', (onTerminal, noColor) => {
  process.stdout.isTTY = onTerminal;
  vi.stubEnv('FORCE_COLOR', '1').stubEnv('NO_COLOR', noColor);
  expect(paint('red', 'a\u001b[2Jb')).toBe('a\\u001b[2Jb');
});
