// Reads a CRD as the API server's decoder does: null is absent, and a field of the wrong JSON type is refused.
import { Failure } from '../util/errors.ts';
import { isObject, type JsonObject } from '../util/json.ts';

/** Returns the value itself unless something in it had to change, so that a clean CRD is never copied. */
type Reader = (value: unknown, depth: number) => unknown;

const MAX_SCHEMA_DEPTH = 200;

class Misshapen extends Error {
  path = '';
}

function refuse(wanted: string, value: unknown): never {
  const found = Array.isArray(value)
    ? 'a list'
    : isObject(value)
      ? 'an object'
      : `the ${typeof value} ${String(value)}`;
  throw new Misshapen(value === null ? `must be ${wanted}, not null` : `must be ${wanted}, not ${found.slice(0, 60)}`);
}

function readAt(step: string | number, read: Reader, value: unknown, depth: number): unknown {
  try {
    return read(value, depth);
  } catch (error) {
    if (error instanceof Misshapen) error.path = (typeof step === 'number' ? `[${step}]` : `.${step}`) + error.path;
    throw error;
  }
}

const text: Reader = (value) => (typeof value === 'string' ? value : refuse('a string', value));
const flag: Reader = (value) => (typeof value === 'boolean' ? value : refuse('true or false', value));
const number: Reader = (value) =>
  typeof value === 'number' || typeof value === 'bigint' ? Number(value) : refuse('a number', value);
const anything: Reader = (value) => value;

const listOf =
  (read: Reader): Reader =>
  (value, depth) => {
    if (!Array.isArray(value)) refuse('a list', value);
    const items = value.map((item, index) => readAt(index, read, item, depth));
    return items.every((item, index) => Object.is(item, value[index])) ? (value as unknown[]) : items;
  };

function readEntries(value: unknown, depth: number, readerOf: (key: string, item: unknown) => Reader): JsonObject {
  if (!isObject(value)) refuse('an object', value);
  let changed: Map<string, unknown> | undefined;
  for (const key of Object.keys(value)) {
    const item = readAt(key, readerOf(key, value[key]), value[key], depth);
    if (item === undefined || !Object.is(item, value[key])) (changed ??= new Map(Object.entries(value))).set(key, item);
  }
  return changed ? Object.fromEntries([...changed].filter(([, item]) => item !== undefined)) : value;
}

const absent: Reader = () => undefined;

function record(fields: Record<string, Reader>, ...required: string[]): Reader {
  const readers = new Map(Object.entries(fields));
  const readerOf = (key: string, item: unknown): Reader => (item == null ? absent : (readers.get(key) ?? anything));
  return (value, depth) => {
    const read = readEntries(value, depth, readerOf);
    const missing = required.find((key) => read[key] === undefined);
    if (missing) throw Object.assign(new Misshapen('is missing'), { path: `.${missing}` });
    return read;
  };
}

const each = (read: Reader, ...keys: string[]): Record<string, Reader> =>
  Object.fromEntries(keys.map((key) => [key, read]));

const schema: Reader = (value, depth) => {
  if (depth < MAX_SCHEMA_DEPTH) return keywords(value ?? {}, depth + 1);
  throw new Failure(`a CRD's schema is nested more than ${MAX_SCHEMA_DEPTH} levels deep`, { code: 'InvalidInput' });
};
const schemas = listOf(schema);
const texts = listOf(text);

const keywords: Reader = record({
  ...each(text, 'type', 'format', 'title', 'description', 'pattern', '$ref', '$schema', 'id'),
  ...each(text, 'x-kubernetes-list-type', 'x-kubernetes-map-type'),
  ...each(flag, 'nullable', 'exclusiveMinimum', 'exclusiveMaximum', 'uniqueItems'),
  ...each(flag, 'x-kubernetes-preserve-unknown-fields', 'x-kubernetes-embedded-resource', 'x-kubernetes-int-or-string'),
  ...each(number, 'minimum', 'maximum', 'multipleOf', 'minLength', 'maxLength'),
  ...each(number, 'minItems', 'maxItems', 'minProperties', 'maxProperties'),
  ...each(texts, 'required', 'x-kubernetes-list-map-keys'),
  ...each(schemas, 'allOf', 'anyOf', 'oneOf'),
  ...each((value, depth) => readEntries(value, depth, () => schema), 'properties', 'definitions', 'patternProperties'),
  ...each(
    (value, depth) => (typeof value === 'boolean' ? value : schema(value, depth)),
    'additionalProperties',
    'additionalItems',
  ),
  items: (value, depth) => (Array.isArray(value) ? schemas : schema)(value, depth),
  not: schema,
  enum: listOf(anything),
  'x-kubernetes-validations': listOf(
    record(
      { ...each(text, 'rule', 'message', 'messageExpression', 'reason', 'fieldPath'), optionalOldSelf: flag },
      'rule',
    ),
  ),
});

const validation = record({ openAPIV3Schema: schema });

/** v1 has these on each version; v1beta1 there or on the spec. */
const versionParts = {
  subresources: record({
    status: record({}),
    scale: record(each(text, 'specReplicasPath', 'statusReplicasPath', 'labelSelectorPath')),
  }),
  additionalPrinterColumns: listOf(record(each(text, 'name', 'type', 'format', 'description', 'jsonPath', 'JSONPath'))),
  selectableFields: listOf(record({ jsonPath: text }, 'jsonPath')),
};

const names = record(
  { ...each(text, 'kind', 'plural', 'singular', 'listKind'), ...each(texts, 'shortNames', 'categories') },
  'kind',
  'plural',
);

const version = record(
  { name: text, ...each(flag, 'served', 'storage', 'deprecated'), schema: validation, ...versionParts },
  'name',
);

const spec = record(
  {
    ...each(text, 'group', 'scope', 'version'),
    ...versionParts,
    names,
    validation,
    versions: listOf(version),
    conversion: record({ strategy: text, webhook: record({ conversionReviewVersions: texts }) }),
    preserveUnknownFields: flag,
  },
  'group',
  'names',
);

const crd = record(
  { metadata: record({ name: text }, 'name'), spec, status: record({ storedVersions: texts }) },
  'metadata',
  'spec',
);

/** The manifest without its nulls, every known field being of the right JSON type. `label` names it in errors. */
export function wellShaped(manifest: unknown, label: string): unknown {
  try {
    return crd(manifest, 0);
  } catch (error) {
    if (!(error instanceof Misshapen)) throw error;
    throw new Failure(`${label} is malformed: ${error.path.slice(1) || 'the document'} ${error.message}`, {
      code: 'InvalidInput',
    });
  }
}
