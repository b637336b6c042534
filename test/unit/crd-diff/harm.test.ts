import { expect, test } from 'vitest';
import { judgeOf } from '../../../src/crd/diff/harm.ts';
import type { Schema } from '../../../src/crd/types.ts';
import { integer, object, PRESERVE, rules, string, widget } from '../../support/widgets.ts';

const harms = (before: Schema, after: Schema, spec: unknown, isPersisted = true) =>
  judgeOf(object({ spec: before }), object({ spec: after }))(widget('w', spec), isPersisted);

const field = (schema: Schema) => object({ a: schema });

test.each<[string, Schema, Schema, unknown, ...string[]]>([
  ['a removed field that is set', field(string()), object(), { a: '' }, 'spec.a would be pruned'],
  ['a removed field that is not set', field(string()), object(), {}],
  ['a null', field(string({ nullable: true })), field(string()), { a: null }, 'spec.a would be pruned'],
  ['a limit that it breaks', integer(), integer({ maximum: 1 }), 2, 'spec must be at most 1'],
  ['a limit that it broke already', integer({ maximum: 2 }), integer({ maximum: 1 }), 3],
  [
    'a preserved value',
    object({}, { [PRESERVE]: true }),
    field(string()),
    { a: 1 },
    'spec.a must be of type string, not integer',
  ],
  [
    'a default on an old field',
    field(string()),
    field(string({ default: 'x' })),
    {},
    'spec.a would take the new default',
  ],
  ['a default on a new field', object(), field(string({ default: 'x' })), {}],
  ['a stored default that changes', field(string({ default: 'x' })), field(string({ default: 'y' })), { a: 'x' }],
  ['a new rule', integer(), integer(rules('self > 1')), 1, 'spec fails a rule: `self > 1`'],
  ['a rule that it broke already', integer(rules('self > 1')), integer(rules('self > 1', 'self < 9')), 1],
  ['a rule against changes', integer(), integer(rules('self == oldSelf')), 1],
  [
    'a rule that would refuse every update',
    integer(),
    integer(rules('self > oldSelf')),
    1,
    'spec fails a rule: `self > oldSelf`',
  ],
  [
    'a rule with an optional old value',
    integer(),
    integer({ 'x-kubernetes-validations': [{ rule: 'oldSelf.hasValue() || self > 1', optionalOldSelf: true }] }),
    1,
  ],
  [
    'a message that would quote the value',
    string(),
    string({ 'x-kubernetes-validations': [{ rule: 'false', messageExpression: 'self' }] }),
    'secret',
    'spec fails a rule: `false`',
  ],
])('%s', async (_name, before, after, spec, ...wanted) => {
  expect(await harms(before, after, spec)).toEqual(wanted);
});

test('a rule that cannot be evaluated counts, and says so', async () => {
  expect(await harms(integer(), integer(rules('self.future()')), 1)).toEqual([
    expect.stringContaining('cannot be evaluated'),
  ]);
});

test('a default that may never have been stored counts when it changes', async () => {
  const [before, after] = [field(string({ default: 'x' })), field(string({ default: 'y' }))];
  expect(await harms(before, after, { a: 'x' }, false)).toEqual([
    expect.stringContaining('spec.a has the old default'),
  ]);
  expect(await harms(before, after, { a: 'own' }, false)).toEqual([]);
});
