import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Combinations, binomial } from '../../../src/sharder/combinations.ts';

const named = (count: number) => Array.from({ length: count }, (_, index) => `g${index}`);
const overlap = (a: string[], b: string[]) => a.filter((group) => b.includes(group)).length;

function seeded(seed = 1) {
  return () => (seed = (seed * 48271) % 2147483647) / 2147483647;
}

function fill(groups: string[], size: number, limit = Infinity, combinations = new Combinations()) {
  const random = seeded();
  const chosen: string[][] = [];
  for (let next; chosen.length < limit && (next = combinations.choose(groups, size, random));) {
    combinations.add(next, `tenant-${chosen.push(next)}`);
  }
  return chosen;
}

test.each([
  [5, 2, 10],
  [100, 5, 75_287_520],
  [3, 3, 1],
  [2, 3, 0],
  [0, 1, 0],
])('%i choose %i is %i', (n, k, want) => expect(binomial(n, k)).toBe(want));

test('every free combination is handed out exactly once, whatever else is in use', () => {
  const others = fc.array(fc.subarray(named(10), { minLength: 1, maxLength: 5 }), { maxLength: 20 });
  const property = fc.property(fc.nat(8), fc.integer({ min: 1, max: 5 }), others, (count, size, inUse) => {
    const groups = named(count);
    const combinations = new Combinations();
    for (const used of inUse) combinations.add(used, 'other');
    const taken = new Set(inUse.filter((used) => used.length === size && overlap(used, groups) === size).map(String));
    const chosen = fill(groups, size, 1000, combinations);
    expect(chosen).toHaveLength(binomial(count, size) - taken.size);
    expect(new Set([...taken, ...chosen.map(String)]).size).toBe(binomial(count, size));
    expect(chosen.filter((choice) => overlap(choice, groups) !== size)).toEqual([]);
  });
  fc.assert(property, { seed: 8, numRuns: 150 });
});

test.each([
  { groups: 20, size: 5, tenants: 4, atMost: 0 },
  { groups: 100, size: 5, tenants: 200, atMost: 1 },
  { groups: 100, size: 5, tenants: 1000, atMost: 2 },
])('$tenants tenants on $size of $groups groups share at most $atMost', ({ groups, size, tenants, atMost }) => {
  const chosen = fill(named(groups), size, tenants);
  const worst = chosen.map((a, index) => Math.max(0, ...chosen.slice(0, index).map((b) => overlap(a, b))));
  expect(Math.max(...worst)).toBe(atMost);
});

test('replicas that choose at the same moment seldom make near twins', () => {
  const [groups, combinations, random] = [named(100), new Combinations(), seeded()];
  const overlaps = Array.from({ length: 150 }, (_, round) => {
    const [one, other] = [1, 2].map(() => combinations.choose(groups, 5, random)!);
    for (const chosen of [one!, other!]) combinations.add(chosen, `round-${round}`);
    return overlap(one!, other!);
  });
  expect(overlaps.filter((shared) => shared >= 4).length).toBeLessThan(4);
});

test('the worst overlap of a combination is with others, not with itself', () => {
  const combinations = new Combinations();
  for (const groups of ['abc', 'abx', 'cyz']) combinations.add([...groups], groups);
  expect(['cba', 'cyz', 'pqr', 'abcx'].map((groups) => combinations.worstOverlap([...groups]))).toEqual([2, 1, 0, 3]);
});

test('a space too large to list is no obstacle', () => {
  expect(new Set(fill(named(1000), 16, 20).flat()).size).toBe(320);
});

test('a combination is free once its last holder has gone', () => {
  const combinations = new Combinations();
  for (const holder of ['one', 'two']) combinations.add(['b', 'a'], holder);
  combinations.remove(['a', 'b'], 'one');
  expect(combinations.choose(['a', 'b'], 2)).toBeUndefined();
  combinations.remove(['a', 'b'], 'two');
  expect(combinations.choose(['b', 'a'], 2)).toEqual(['a', 'b']);
});
