import fc from 'fast-check';
import { RE2JS } from 're2js';
import { describe, expect, test } from 'vitest';
import { applyDefaults } from '../../../src/crd/data/default.ts';
import { prune } from '../../../src/crd/data/prune.ts';
import { validate } from '../../../src/crd/data/validate.ts';
import { diffCrd } from '../../../src/crd/diff/diff.ts';
import { patternInclusion } from '../../../src/crd/diff/pattern-inclusion.ts';
import type { Schema } from '../../../src/crd/types.ts';
import { object, schemas, valuesFor, widgets } from '../../support/widgets.ts';

const inclusion = (narrow: string, wide: string) =>
  patternInclusion(RE2JS.compile(narrow), RE2JS.compile(wide), { left: 500_000 });

describe('pattern inclusion', () => {
  test.each([
    ['^[a-z]{1,63}$', '^[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?$', { kind: 'included' }],
    ['^https://', '://', { kind: 'included' }],
    ['^\\p{Lu}+$', '^\\pL+$', { kind: 'included' }],
    ['^(?i)k$', '^[kK]$', { kind: 'excluded', example: '\u212a' }],
    ['', '^.*$', { kind: 'excluded', example: '\n' }],
    ['^a$', '(?m)^a$', { kind: 'included' }],
    ['a', '\\ba', { kind: 'excluded', example: '0a' }],
    ['^[ab]*a[ab]{30}$', '^[ab]*a[ab]{30}c?$', { kind: 'undecided' }],
  ])('%s in %s', (narrow, wide, verdict) => {
    expect(inclusion(narrow, wide)).toEqual(verdict);
  });

  test('agrees with matching', () => {
    const atom = fc.constantFrom('a', 'b', '[ab]', '.', '[^a]', '\\w', '(a|bb)', '(?i:A)', '\\n');
    const piece = fc.oneof(
      fc.tuple(atom, fc.constantFrom('', '*', '+', '?', '{2}')).map((parts) => parts.join('')),
      fc.constantFrom('^', '$', '\\b', '\\B', '(?m:^)', '(?m:$)', '|'),
    );
    const pattern = fc.array(piece, { maxLength: 4 }).map((pieces) => pieces.join(''));
    const texts = [''];
    for (const text of texts) if (text.length < 3) texts.push(...[...'abA \n'].map((next) => text + next));

    const property = fc.property(pattern, pattern, (narrow, wide) => {
      const [inner, outer] = [RE2JS.compile(narrow), RE2JS.compile(wide)];
      const onlyInner = (text: string) => inner.test(text) && !outer.test(text);
      const verdict = inclusion(narrow, wide);
      return verdict.kind === 'excluded'
        ? onlyInner(verdict.example)
        : verdict.kind === 'included' && !texts.some(onlyInner);
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });
});

/** One schema with some keywords or parts of another, so that the two are comparable. */
function crossed(a: Schema, b: Schema, coins: Iterator<boolean>): Schema {
  if (a.type !== b.type) return coins.next().value && coins.next().value ? b : a;
  const entries = Object.keys({ ...a, ...b }).map((key) => {
    const [own, other] = [a, b].map((schema) => Reflect.get(schema, key));
    if (own && other && ['properties', 'items', 'a', 'b', 'c'].includes(key)) return [key, crossed(own, other, coins)];
    return [key, coins.next().value ? other : own];
  });
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

test('a change that is said to touch no data leaves every valid object valid and whole', async () => {
  const cases = fc.sample(fc.tuple(schemas(), schemas(), fc.infiniteStream(fc.boolean())), { seed: 1, numRuns: 3000 });
  let judged = 0;
  for (const [before, other, coins] of cases) {
    const after = crossed(before, other, coins);
    if (JSON.stringify(before) === JSON.stringify(after) || (after.properties && after.additionalProperties)) continue;
    if ((await diffCrd(widgets(before), widgets(after))).some(({ effect }) => effect !== 'none')) continue;

    const [old, next] = [object({ spec: before }), object({ spec: after })];
    for (const spec of fc.sample(valuesFor(before), { seed: 1, numRuns: 20 })) {
      const stored = applyDefaults(old, prune(old, { spec }).value).value;
      if ((await validate(old, stored)).length > 0) continue;
      const read = applyDefaults(next, prune(next, stored).value).value;
      expect([read, await validate(next, read)], JSON.stringify({ before, after })).toEqual([stored, []]);
      judged++;
    }
  }
  expect(judged).toBeGreaterThan(500);
});
