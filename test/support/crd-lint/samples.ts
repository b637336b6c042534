import type { Bound } from '../../../src/crd/lint/budget.ts';
import { nodesOf, treeOf } from '../../../src/crd/lint/nodes.ts';
import type { Crd, Schema } from '../../../src/crd/types.ts';

export const ROOT = 'spec.validation.openAPIV3Schema';

export const text = (maxLength?: number): Schema => ({ type: 'string', maxLength });
export const list = (items: Schema, maxItems?: number): Schema => ({ type: 'array', items, maxItems });
export const map = (values: Schema, maxProperties?: number): Schema => ({
  type: 'object',
  additionalProperties: values,
  maxProperties,
});
export const object = (properties: Record<string, Schema>, more: Schema = {}): Schema => ({
  type: 'object',
  properties,
  ...more,
});
export const ruled = (schema: Schema, ...rules: string[]): Schema => ({
  ...schema,
  'x-kubernetes-validations': rules.map((rule) => ({ rule })),
});

/** A CRD with a version for each root schema. */
export function crdOf(...roots: Schema[]): Crd {
  const versions = roots.map((openAPIV3Schema, index) => ({
    name: `v${index + 1}`,
    served: true,
    storage: index === 0,
    schema: { openAPIV3Schema },
  }));
  const spec = { group: 'example.com', scope: 'Cluster', names: { kind: 'Widget', plural: 'widgets' }, versions };
  const crd = {
    apiVersion: 'apiextensions.k8s.io/v1',
    kind: 'CustomResourceDefinition',
    metadata: { name: 'widgets.example.com' },
    spec,
  };
  return JSON.parse(JSON.stringify(crd));
}

export function withBounds(crd: Crd, bounds: Bound[]): Crd {
  const fixed = structuredClone(crd);
  for (const [index, { schema }] of fixed.spec.versions.entries()) {
    for (const root of [ROOT, `spec.versions[${index}].schema.openAPIV3Schema`]) {
      for (const node of nodesOf(treeOf(schema!.openAPIV3Schema!, root))) {
        for (const { path, keyword, value } of bounds) if (path === node.path) node.schema[keyword] = value;
      }
    }
  }
  return fixed;
}

/** An object with a field of every kind, for the expressions in expressions.txt. */
export const subject = (): Schema =>
  object({
    s: text(50),
    t: text(333),
    n: { type: 'integer' },
    d: { type: 'number' },
    b: { type: 'boolean' },
    choice: { type: 'string', enum: ['a', 'rather a long choice'] },
    raw: { ...text(120), format: 'byte' },
    span: { type: 'string', format: 'duration' },
    time: { type: 'string', format: 'date-time' },
    day: { type: 'string', format: 'date' },
    port: { 'x-kubernetes-int-or-string': true, maxLength: 70 },
    any: { 'x-kubernetes-preserve-unknown-fields': true },
    open: { type: 'object', additionalProperties: true },
    'a-b': text(90),
    namespace: text(63),
    words: list(text(30), 12),
    numbers: list({ type: 'integer' }, 17),
    set: { ...list(text(5), 9), 'x-kubernetes-list-type': 'set' },
    grid: list(list({ type: 'integer' }, 5), 7),
    labels: map(text(40), 11),
    items: list(object({ name: text(20), size: { type: 'integer' } }), 13),
    left: object({ name: text(20) }),
    right: object({ name: text(20) }),
    pod: { type: 'object', 'x-kubernetes-embedded-resource': true, 'x-kubernetes-preserve-unknown-fields': true },
  });

export const subjectValue = () => ({
  ...{
    s: 'Hello, wörld',
    t: '10.0.0.0/8',
    n: 7,
    d: 2.5,
    b: true,
    choice: 'a',
    raw: 'aGk=',
    span: '1h30m',
    port: '80%',
  },
  ...{ time: '2024-02-29T12:34:56Z', day: '2024-03-01', 'a-b': '1500m', namespace: 'default' },
  ...{
    words: ['b', 'a', 'b'],
    numbers: [1, 2, 3],
    set: ['x', 'y'],
    grid: [[1], [2, 3]],
    labels: { app: 'web', tier: '' },
  },
  ...{ items: [{ name: 'a', size: 1 }, { name: 'b' }], left: { name: 'l' }, right: {} },
  pod: { apiVersion: 'v1', kind: 'Pod', metadata: { name: 'p' } },
});
