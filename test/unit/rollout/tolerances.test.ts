import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ApiError } from '../../../src/kube/api-error.ts';
import { labelMatcher, parseSelector } from '../../../src/kube/selector.ts';
import { additionsIn, withAdditions } from '../../../src/rollout/apply/hand-edits.ts';
import { keepLiveValues, placeholdersIn, tolerancesFor } from '../../../src/rollout/apply/tolerances.ts';
import { WebhookOutages } from '../../../src/rollout/teardown/outages.ts';

const object = (rest: object, kind = 'Thing') => ({ apiVersion: 'v1', kind, metadata: { name: 'x' }, ...rest });

function kept(declared: object, live: object, paths: string[], earlier: object | undefined) {
  const result = object(structuredClone(declared));
  keepLiveValues(result, object(live), earlier && object(earlier), tolerancesFor(result, {} as never, paths));
  return result;
}

test.each([
  ['a changed value', { a: 1, b: 1 }, { a: 2, b: 2 }, ['/a'], { a: 2, b: 1 }],
  ['a removed value', { a: 1 }, {}, ['/a'], {}],
  ['everything', { a: 1, b: 1 }, { a: 2, b: 2 }, [''], { a: 2, b: 2 }],
  ['escaped keys', { 'a/~': 1 }, { 'a/~': 2 }, ['/a~1~0'], { 'a/~': 2 }],
  [
    'an item that has moved',
    { l: [{ name: 'm', v: 1 }] },
    { l: [{ name: 's' }, { name: 'm', v: 2 }] },
    ['/l/0/v'],
    { l: [{ name: 'm', v: 2 }] },
  ],
  ['an item of a plain list', { l: ['a', 'b'] }, { l: ['c', 'd'] }, ['/l/1'], { l: ['a', 'd'] }],
  ['a path that leads nowhere', { a: 1 }, { a: 1 }, ['/a/b/c', '/__proto__/x'], { a: 1 }],
])('an ignore rule keeps %s', (_, declared, live, paths, expected) => {
  expect(kept(declared, live, paths, declared)).toEqual(object(expected));
});

test('a bundle that changes an ignored field sets it, and so does one that may have', () => {
  expect(kept({ a: 3 }, { a: 2 }, ['/a'], { a: 1 })).toEqual(object({ a: 3 }));
  expect(kept({ a: 3 }, { a: 2 }, ['/a'], undefined)).toEqual(object({ a: 3 }));
});

test.each([
  ['a value that was filled', 'filled', undefined, 'filled'],
  ['the same, where the bundle had another placeholder', 'filled', 'todo', 'filled'],
  ["the earlier bundle's own value", 'shipped', 'shipped', ''],
])('a bundle that ships a blank over %s', (_, live, before, expected) => {
  const at = (value?: string) => object({ data: { key: value } }, 'ConfigMap');
  const result = at('');
  keepLiveValues(result, at(live), at(before), tolerancesFor(result, {} as never, []));
  expect(result).toEqual(at(expected));
});

test('any pointer leaves an object alone that has not drifted', () => {
  const pointer = fc.array(
    fc.oneof(fc.constantFrom('spec', '0', '1', 'name', '__proto__'), fc.string({ maxLength: 1 })),
  );
  const holds = (spec: unknown, keys: string[]) => {
    const declared = JSON.parse(JSON.stringify({ spec }));
    expect(kept(declared, declared, [keys.map((key) => `/${key}`).join('')], declared)).toEqual(object(declared));
  };
  fc.assert(fc.property(fc.jsonValue(), pointer, holds), { seed: 1 });
});

test('blank values and stand-in words are placeholders', () => {
  const data = { blank: '', line: '\n', word: 'CHANGE_ME', real: 'hunter2' };
  const encoded = Object.fromEntries(Object.entries(data).map(([key, value]) => [key, btoa(value)]));
  expect(placeholdersIn(object({ data: encoded }, 'Secret'))).toEqual(['blank', 'line', 'word']);
  expect(placeholdersIn(object({ data }, 'ConfigMap'))).toEqual(['blank', 'line']);
});

test("another manager's additions are found one by one, with only its own parts", () => {
  const ours = object({ spec: { env: [{ name: 'A', valueFrom: {} }] } });
  const live = {
    spec: {
      env: [
        { name: 'A', value: '1' },
        { name: 'B', value: '2', defaulted: true },
      ],
      ports: [{ port: 1 }],
    },
  };
  const theirs = {
    'f:spec': {
      'f:env': { 'k:{"name":"A"}': { 'f:value': {} }, 'k:{"name":"B"}': { '.': {}, 'f:value': {} } },
      'f:ports': { 'k:{"port":1,"protocol":"TCP"}': { '.': {}, 'f:port': {} } },
    },
  };
  const additions = additionsIn(live, ours, theirs);
  expect(additions).toHaveLength(3);
  expect(withAdditions(ours, additions.slice(1)).spec).toEqual({
    env: [
      { name: 'A', valueFrom: {} },
      { name: 'B', value: '2' },
    ],
    ports: [{ port: 1, protocol: 'TCP' }],
  });
});

test.each([
  ['', true],
  ['app=db, tier in (a, b)', true],
  ['app==db,!old,tier', true],
  ['app!=db', false],
  ['tier notin (a)', false],
])('the selector %j matches: %s', (text, expected) => {
  expect(labelMatcher(parseSelector(text))({ app: 'db', tier: 'a' })).toBe(expected);
});

test('any selector text either works or is refused with a cause', () => {
  const text = fc.array(fc.constantFrom('a', ' in ', '(', ')', ',', '=', '!', ' ', '/')).map((parts) => parts.join(''));
  const holds = (selector: string) => {
    try {
      expect(labelMatcher(parseSelector(selector))({ a: 'a' })).toBeTypeOf('boolean');
    } catch (error) {
      expect(String(error)).toMatch(/is not a label (key|value)/);
    }
  };
  fc.assert(fc.property(text, holds), { seed: 1, numRuns: 500 });
});

test('a webhook counts as dead only once it has failed for half a minute', () => {
  const down = new ApiError(500, { message: 'conversion webhook for x/v1, Kind=X failed: connection refused' });
  const busy = new ApiError(429, { message: 'too many requests' });
  const verdicts = (error: unknown, ...seconds: number[]) => {
    const outages = new WebhookOutages();
    return seconds.map((second) => outages.isLasting('xs', error, second * 1000));
  };
  expect(verdicts(down, 0, 20, 31)).toEqual([false, false, true]);
  expect(verdicts(down, 0, 100)).toEqual([false, false]);
  expect(verdicts(busy, 0, 20, 40)).toEqual([false, false, false]);
});
