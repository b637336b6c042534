// Seeded CRDs with faults of every stage, and sound ones close to the cost budgets.
import { readFileSync } from 'node:fs';
import type { Crd, Schema, ValidationRule } from '../../../src/crd/types.ts';
import { crdOf, list, map, object, ruled, subject, text } from './samples.ts';

export const EXPRESSIONS = readFileSync(new URL('expressions.txt', import.meta.url), 'utf8')
  .trim()
  .split(/\r?\n/);

const integer = { type: 'integer' };
const intOrString = [integer, { type: 'string' }];
const keyed = (items: Schema, ...keys: string[]): Schema => ({
  ...list(items),
  'x-kubernetes-list-type': 'map',
  'x-kubernetes-list-map-keys': keys,
});
const embedded = (properties: Record<string, Schema>): Schema =>
  object(properties, { 'x-kubernetes-embedded-resource': true });
const withRule = (rule: Partial<ValidationRule>): Schema => ({
  'x-kubernetes-validations': [{ rule: 'true', ...rule }],
});

/** Each is laid over some node. Whether that makes a fault depends on the node. */
const EDITS: object[] = [
  ...[undefined, 'object', 'array', 'string', 'null', 'int'].map((type) => ({ type })),
  ...['$ref', '$schema', 'id', 'title', 'description', 'format', 'maxlength'].map((key) => ({ [key]: 'x' })),
  ...['definitions', 'patternProperties', 'dependencies'].map((key) => ({ [key]: { a: text() } })),
  ...['nullable', 'uniqueItems', 'additionalItems', 'additionalProperties'].flatMap((key) => [
    { [key]: true },
    { [key]: false },
  ]),
  ...['preserve-unknown-fields', 'int-or-string', 'embedded-resource'].flatMap((key) =>
    [true, false].map((on) => ({ [`x-kubernetes-${key}`]: on })),
  ),
  ...['atomic', 'set', 'map', 'bag'].map((type) => ({ 'x-kubernetes-list-type': type })),
  ...['atomic', 'granular', 'deep'].map((type) => ({ 'x-kubernetes-map-type': type })),
  ...[['name'], ['name', 'name'], ['absent'], []].map((keys) => ({ 'x-kubernetes-list-map-keys': keys })),
  ...[undefined, [text()], {}, text()].map((items) => ({ items })),
  ...['^a+$', '(?!a)', '(a)\\1', '[a'].map((pattern) => ({ pattern })),
  ...['a', '', 1, 1.5, true, {}, [], ['a', 'a'], { name: 'a' }, { other: 1 }, [{ name: 1 }], 'a'.repeat(99)].map(
    (value) => ({ default: value }),
  ),
  ...[
    { additionalProperties: text() },
    { properties: { name: text() } },
    { required: undefined },
    { minProperties: 1 },
    { enum: ['a'] },
  ],
  ...[
    ...[
      { required: ['name'] },
      text(),
      { description: 'x' },
      { default: 1 },
      { nullable: true },
      { additionalProperties: true },
    ],
    ...[{ properties: { absent: {} } }, { properties: { metadata: {} } }, { properties: { spec: { items: {} } } }],
    ...[{ anyOf: intOrString }, { pattern: '(' }, { uniqueItems: true }, withRule({})],
  ].flatMap((branch) => [{ allOf: [branch] }, { oneOf: [{}, branch] }, { not: branch }]),
  ...[intOrString, intOrString.toReversed()].map((anyOf) => ({ anyOf })),
  ...[
    ...[
      ' ',
      'self == oldSelf',
      'self != oldSelf',
      'self.size() > 1',
      'self.name != "a"',
      'true &&\ntrue',
      '1',
      'self =',
    ].map((rule) => ({ rule })),
    ...[' ', 'a\nb', 'fine'].map((message) => ({ message })),
    ...[' ', '"a"', '1', 'self', 'oldSelf.name', '"a" + string(self)'].map((messageExpression) => ({
      messageExpression,
    })),
    ...['FieldValueForbidden', 'Because'].map((reason) => ({ reason })),
    ...['.name', "['name']", '.absent', 'name', '.name.', '[0]', ' '].map((fieldPath) => ({ fieldPath })),
    ...[true, false].flatMap((optionalOldSelf) => [
      { optionalOldSelf },
      { optionalOldSelf, rule: 'oldSelf.hasValue()' },
    ]),
    { rule: 'true &&\ntrue', messageExpression: '"a"' },
  ].map(withRule),
];

const soundRoot = (): Schema =>
  object({
    apiVersion: text(),
    kind: text(),
    metadata: object({ name: text(63) }),
    spec: object({
      name: text(10),
      count: integer,
      'not a name': text(),
      port: { 'x-kubernetes-int-or-string': true },
      any: { 'x-kubernetes-preserve-unknown-fields': true },
      words: list(text(5), 4),
      sets: {
        ...list({ ...object({ name: text() }), 'x-kubernetes-map-type': 'atomic' }),
        'x-kubernetes-list-type': 'set',
      },
      ports: keyed(object({ name: text(9) }, { required: ['name'] }), 'name'),
      labels: map(object({ name: text(7) })),
      template: embedded({ kind: text(), metadata: object({ name: text(), labels: map(text()) }) }),
    }),
  });

/** Rules whose cost grows with the limits of their node. */
const COSTLY: ((size: () => number | undefined) => Schema)[] = [
  (size) => ruled(text(size()), "self.matches('^[a-z]+(-[a-z0-9]+)*$')"),
  (size) => ruled(list(text(size()), size()), "self.all(x, x.contains('needle'))"),
  (size) => ruled(list(integer, size()), 'self.all(a, self.exists_one(b, a == b))'),
  (size) => ruled(map(text(size()), size()), "self.all(k, self[k].startsWith('a') || self[k].lowerAscii() == k)"),
  (size) =>
    ruled(
      list(object({ name: text(size()) }, { required: ['name'] }), size()),
      'self.all(a, self.exists(b, a.name == b.name))',
    ),
  (size) =>
    ruled(object({ a: text(size()), b: text(size()) }), 'self.a.contains(self.b)', "self.a.split('/').all(x, x != '')"),
  (size) =>
    ruled(
      list(text(size()), size()),
      ...Array.from({ length: 14 }, (_, n) => `self.all(x, x.matches('${'a'.repeat(n)}'))`),
    ),
  (size) => ({ ...text(size()), ...withRule({ messageExpression: "self.replace('a', self).lowerAscii()" }) }),
];

export function generator(seed: number) {
  const random = () => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32;
  const pick = <T>(items: T[]): T => items[Math.floor(random() * items.length)]!;
  const size = () => (random() < 0.2 ? undefined : Math.round(2 ** (random() * 14)));
  const nested = (schema: Schema): Schema =>
    random() < 0.5 ? schema : nested(pick([list, map, (inner: Schema) => object({ inner })])(schema, size()));

  function nodesIn(schema: Schema): Schema[] {
    const children = [...Object.values(schema.properties ?? {}), schema.items, schema.additionalProperties];
    return [
      schema,
      ...children.flatMap((child) => (typeof child === 'object' && !Array.isArray(child) ? nodesIn(child) : [])),
    ];
  }

  function edited(): Schema {
    const root = JSON.parse(JSON.stringify(soundRoot()));
    const nodes = nodesIn(root);
    for (let edits = pick([1, 1, 2]); edits > 0; edits--)
      Object.assign(random() < 0.15 ? root : pick(nodes), pick(EDITS));
    return root;
  }

  return {
    structure(): Crd {
      const crd = crdOf(...pick([[edited()], [edited()], [soundRoot(), edited()]]));
      if (random() < 0.3) crd.spec.versions.at(-1)!.subresources = { status: {} };
      return crd;
    },
    expression: (): Crd => crdOf(object({ spec: nested(ruled(subject(), pick(EXPRESSIONS))) })),
    cost: (): Crd => crdOf(object({ a: nested(pick(COSTLY)(size)), b: nested(pick(COSTLY)(size)) })),
  };
}
