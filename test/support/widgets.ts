// A CRD to vary in tests, and generators of schemas and of values that nearly fit them.
import fc from 'fast-check';
import { itemsOf, valuesOf, type Crd, type CrdVersion, type Schema } from '../../src/crd/types.ts';

export const PRESERVE = 'x-kubernetes-preserve-unknown-fields';

export const object = (properties: Record<string, Schema> = {}, more: Schema = {}): Schema => ({
  type: 'object',
  properties,
  ...more,
});
export const string = (more: Schema = {}): Schema => ({ type: 'string', ...more });
export const integer = (more: Schema = {}): Schema => ({ type: 'integer', ...more });
export const number = (more: Schema = {}): Schema => ({ type: 'number', ...more });
export const list = (items: Schema, more: Schema = {}): Schema => ({ type: 'array', items, ...more });
export const map = (values: Schema | boolean, more: Schema = {}): Schema => ({
  type: 'object',
  additionalProperties: values,
  ...more,
});
export const rules = (...texts: string[]): Schema => ({ 'x-kubernetes-validations': texts.map((rule) => ({ rule })) });

export const version = (name: string, spec: Schema, more: Partial<CrdVersion> = {}): CrdVersion => ({
  name,
  served: true,
  storage: name === 'v1',
  schema: { openAPIV3Schema: object({ spec }) },
  ...more,
});

/** Widgets of these versions, or of one version `v1` with this `spec`. */
export function widgets(content: Schema | CrdVersion[], more: Partial<Crd['spec']> = {}): Crd {
  const spec = {
    group: 'example.com',
    names: { kind: 'Widget', plural: 'widgets' },
    scope: 'Namespaced',
    versions: Array.isArray(content) ? content : [version('v1', content)],
    ...more,
  };
  const metadata = { name: `widgets.${spec.group}` };
  return { apiVersion: 'apiextensions.k8s.io/v1', kind: 'CustomResourceDefinition', metadata, spec };
}

export const widget = (name: string, spec: unknown, apiVersion = 'example.com/v1') => ({
  apiVersion,
  kind: 'Widget',
  metadata: { name, namespace: 'default' },
  spec,
});

const some = (keywords: Record<string, fc.Arbitrary<unknown>>, fixed: Schema = {}) =>
  fc
    .array(fc.oneof(...Object.entries(keywords).map(([key, value]) => value.map((item) => [key, item]))), {
      maxLength: 2,
    })
    .map((entries): Schema => ({ ...fixed, ...Object.fromEntries(entries) }));

const small = fc.integer({ min: 0, max: 3 });
const yes = fc.constant(true);
const NAMES = ['a', 'b', 'c'];
const TEXTS = ['', 'a', 'b', 'ab', 'abc', 'A1', '😀😀', '1'];
const names = fc.subarray(NAMES, { minLength: 1, maxLength: 2 });

const textLimits = {
  minLength: small,
  maxLength: small,
  pattern: fc.constantFrom('^a', 'b$', '^[a-z]+$', '^[a-z]*$', '(?i)^a'),
  enum: fc.subarray(TEXTS, { minLength: 1 }),
};
const numberLimits = { minimum: small, maximum: small, multipleOf: fc.constantFrom(1, 2, 4) };

function junctors(branch: fc.Arbitrary<Schema>) {
  const branches = fc.array(branch, { minLength: 1, maxLength: 3 });
  return { allOf: branches, anyOf: branches, oneOf: branches, not: branch };
}

const numeric = (type: string) =>
  some({ ...numberLimits, ...junctors(some(numberLimits)), exclusiveMinimum: yes, nullable: yes }, { type });

const scalarSchemas = fc.oneof(
  some({ ...textLimits, ...junctors(some(textLimits)), nullable: yes }, { type: 'string' }),
  numeric('integer'),
  numeric('number'),
  fc.constantFrom<Schema>(
    { type: 'boolean' },
    { 'x-kubernetes-int-or-string': true },
    { [PRESERVE]: true },
    string({ default: 'a' }),
    integer({ default: 1, nullable: true }),
    list(string(), { 'x-kubernetes-list-type': 'set' }),
    object({ a: integer({ default: 2 }) }, { default: {} }),
    map(true),
  ),
);

const sizes = { minProperties: small, maxProperties: small };

function objectSchemas(depth: number): fc.Arbitrary<Schema> {
  const properties = fc.dictionary(fc.constantFrom(...NAMES), schemas(depth - 1), {
    minKeys: 1,
    noNullPrototype: true,
  });
  const branch = fc.oneof(
    names.map((required): Schema => ({ required })),
    fc.tuple(fc.constantFrom(...NAMES), some(textLimits)).map(([name, limit]) => ({ properties: { [name]: limit } })),
  );
  const more = some({ required: names, [PRESERVE]: yes, nullable: yes, ...sizes, ...junctors(branch) });
  return fc.tuple(properties, more).map(([fields, keywords]) => object(fields, keywords));
}

/** Structural schemas that the API server accepts. */
export function schemas(depth = 2): fc.Arbitrary<Schema> {
  if (depth === 0) return scalarSchemas;
  const inner = schemas(depth - 1);
  return fc.oneof(
    { weight: 3, arbitrary: scalarSchemas },
    { weight: 3, arbitrary: objectSchemas(depth) },
    fc
      .tuple(inner, some({ minItems: small, maxItems: small, [PRESERVE]: yes }))
      .map(([items, more]) => list(items, more)),
    fc.tuple(inner, some(sizes)).map(([values, more]) => map(values, more)),
  );
}

const anyValue = fc.constantFrom<unknown>(null, true, 2, 1.5, 'a', [], [{ z: 1 }], {}, { z: { y: null } });

function fitting(schema: Schema): fc.Arbitrary<unknown> {
  if (schema.type === 'string') return fc.constantFrom(...TEXTS);
  if (schema.type === 'integer') return fc.integer({ min: -1, max: 4 });
  if (schema.type === 'number') return fc.integer({ min: -2, max: 8 }).map((halves) => halves / 2);
  if (schema.type === 'boolean') return fc.boolean();
  if (schema.type === 'array') return fc.array(valuesFor(itemsOf(schema) ?? {}), { maxLength: 3 });
  if (schema.type !== 'object') return anyValue;
  const fields = NAMES.map((name) => [name, valuesFor(schema.properties?.[name] ?? valuesOf(schema) ?? {})]);
  return fc.record(Object.fromEntries(fields), { requiredKeys: [], noNullPrototype: true });
}

export const valuesFor = (schema: Schema): fc.Arbitrary<unknown> =>
  fc.oneof({ weight: 8, arbitrary: fitting(schema) }, anyValue);
