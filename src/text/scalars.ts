// What an unquoted YAML scalar means to the Go library behind kubectl. No published YAML schema matches it.

/**
 * - `json`: values that `JSON.stringify` can write.
 * - `exact`: the same, but a 64-bit integer that a number would round is a bigint.
 * - `text`: numbers and booleans stay as they were written, so that channel `4.10` is not `4.1`.
 */
export type ScalarMode = 'json' | 'exact' | 'text';

const spellings = (words: string, value: unknown): [string, unknown][] =>
  words
    .split(' ')
    .flatMap((word) => [word, word.toUpperCase(), word.charAt(0).toUpperCase() + word.slice(1)])
    .map((word) => [word, value]);

const WORDS = new Map<string, unknown>([
  ...spellings('y yes on true', true),
  ...spellings('n no off false', false),
  ...spellings('~ null', null),
  ...spellings('.inf -.inf +.inf -.Inf +.Inf .Inf .nan .NaN', NaN),
  ['', null],
]);

const INTEGER = /^([-+]?)(?:0([0-7]{1,64})|(0[xX][\da-fA-F]{1,64}|0[oO][0-7]{1,64}|0[bB][01]{1,64}|[1-9]\d{0,19}|0))$/;
const FLOAT = /^[-+]?(?:\.\d+|\d+(?:\.\d*)?)(?:[eE][-+]?\d+)?$/;

function numberOf(text: string, mode: ScalarMode): number | bigint | undefined {
  const digits = text.replaceAll('_', '');
  const [, sign, octal, other] = INTEGER.exec(digits) ?? [];
  if (sign !== undefined) {
    const integer = BigInt(other ?? `0o${octal}`) * (sign === '-' ? -1n : 1n);
    const rounded = Number(integer);
    if (integer >= -(2n ** 63n) && integer < 2n ** 64n) {
      return mode === 'exact' && String(rounded) !== String(integer) ? integer : rounded;
    }
  }
  return FLOAT.test(digits) && Number.isFinite(Number(digits)) ? Number(digits) : undefined;
}

/** The text itself unless it spells another type; NaN for the infinities and not-a-number, which JSON lacks. */
export function plainScalar(text: string, mode: ScalarMode): unknown {
  const word = text.length <= 5 ? WORDS.get(text) : undefined;
  if (mode === 'text') return word === null ? null : text;
  if (word !== undefined) return word;
  const first = text.charAt(0);
  return first >= '+' && first <= '9' ? (numberOf(text, mode) ?? text) : text;
}
