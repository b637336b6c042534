// Which keywords a CRD's schema may use, and how. The API server checks these whatever its stages find.
import { EMBEDDED, itemsOf, PRESERVE, propertyOf } from '../types.ts';
import type { Schema } from '../types.ts';
import { faultsBy, isSet, lineageOf, resourceFieldOf } from './nodes.ts';
import type { Fault, Node, NodeRule } from './nodes.ts';

const LIST_TYPE = 'x-kubernetes-list-type';
const MAP_TYPE = 'x-kubernetes-map-type';
const MAP_KEYS = 'x-kubernetes-list-map-keys';

const TYPES = ['object', 'array', 'string', 'integer', 'number', 'boolean'];
const JSON_SCHEMA_ONLY = ['$schema', 'id', 'definitions', 'patternProperties'] as const;
const COUNTS = ['minLength', 'maxLength', 'minItems', 'maxItems', 'minProperties', 'maxProperties'] as const;

const ALLOWED_BESIDE_STATUS = new Set([
  ...'description type format title pattern required items properties externalDocs example uniqueItems'.split(' '),
  ...'maximum exclusiveMaximum minimum exclusiveMinimum multipleOf maxLength minLength maxItems minItems'.split(' '),
  ...[PRESERVE, 'x-kubernetes-validations'],
]);

const KEYWORDS = new Set([
  ...ALLOWED_BESIDE_STATUS,
  ...JSON_SCHEMA_ONLY,
  ...'$ref dependencies additionalItems additionalProperties default enum nullable minProperties maxProperties'.split(
    ' ',
  ),
  ...['allOf', 'anyOf', 'oneOf', 'not', LIST_TYPE, MAP_TYPE, MAP_KEYS, EMBEDDED, 'x-kubernetes-int-or-string'],
]);

export const isKeyword = (key: string): boolean => KEYWORDS.has(key);

/** Any of these keeps the API server from reading the schema at all, so no stage runs. */
const UNREADABLE: NodeRule[] = [
  ['$ref', (s) => s.$ref !== undefined, 'is not supported; `davit crd expand` inlines references'],
  ...JSON_SCHEMA_ONLY.map((key): NodeRule => [key, (s) => isSet(s[key]), 'is not supported in a CRD']),
  ['dependencies', (s) => s.dependencies !== undefined, 'is not supported in a CRD'],
  ['additionalItems', (s) => s.additionalItems !== undefined, 'is not supported in a CRD'],
  ['items', (s) => Array.isArray(s.items) && s.items.length > 0, 'must be one schema, not a list'],
  ...COUNTS.map((key): NodeRule => [key, (s) => !Number.isInteger(s[key] ?? 0), 'must be a whole number']),
  [PRESERVE, (s) => s[PRESERVE] === false, 'must be true or left out'],
];

export const isUnreadable = (node: Node): boolean => faultsBy(UNREADABLE, node).length > 0;

const oneOf = (key: 'type' | typeof LIST_TYPE | typeof MAP_TYPE, values: string[]): NodeRule => [
  key,
  (s) => (key === 'type' ? s.type : s[key] !== undefined) && !values.includes(s[key] ?? ''),
  `must be one of ${values.join(', ')}`,
];

const setItems = (schema: Schema): Schema => (schema[LIST_TYPE] === 'set' && itemsOf(schema)) || {};
const isKeyed = (schema: Schema): boolean => schema[LIST_TYPE] === 'map';

function isInMetadataMap(node: Node): boolean {
  const field = resourceFieldOf(node);
  return !!field && lineageOf(node).some(({ role, path }) => role === 'values' && path.length > field.path.length);
}

const RULES: NodeRule[] = [
  ...UNREADABLE,
  oneOf('type', TYPES),
  ['nullable', (s, { role }) => role === 'root' && s.nullable, 'is not allowed at the root'],
  ['uniqueItems', (s) => s.uniqueItems, `is not allowed; use ${LIST_TYPE}: set`],
  [
    'additionalProperties',
    (s) => isSet(s.properties) && (s.additionalProperties ?? true) !== true,
    'cannot be combined with properties',
  ],
  [
    'default',
    (s, node) => s.default !== undefined && resourceFieldOf(node)?.parent?.role === 'root',
    "is not allowed in the root's apiVersion, kind or metadata",
  ],
  [
    'default',
    (s, node) => s.default !== undefined && isInMetadataMap(node),
    'is not allowed for the values of a map in metadata',
  ],
  [
    EMBEDDED,
    (s, node) => s[EMBEDDED] && resourceFieldOf(node),
    "is not allowed in a resource's apiVersion, kind or metadata",
  ],

  oneOf(MAP_TYPE, ['granular', 'atomic']),
  ['type', (s) => s[MAP_TYPE] !== undefined && s.type !== 'object', `must be object when ${MAP_TYPE} is set`],
  oneOf(LIST_TYPE, ['atomic', 'set', 'map']),
  ['type', (s) => s[LIST_TYPE] !== undefined && s.type !== 'array', `must be array when ${LIST_TYPE} is set`],
  [
    `items.${LIST_TYPE}`,
    (s) => s.type === 'array' && setItems(s).type === 'array' && (setItems(s)[LIST_TYPE] ?? 'atomic') !== 'atomic',
    'must be atomic for the items of a set',
  ],
  [
    `items.${MAP_TYPE}`,
    (s) => s.type === 'array' && setItems(s).type === 'object' && setItems(s)[MAP_TYPE] !== 'atomic',
    'must be atomic for the items of a set',
  ],
  [
    'items.nullable',
    (s) => (isKeyed(s) || s[LIST_TYPE] === 'set') && itemsOf(s)?.nullable,
    `is not allowed when ${LIST_TYPE} is set or map`,
  ],
  [LIST_TYPE, (s) => isSet(s[MAP_KEYS]) && !isKeyed(s), `must be map when ${MAP_KEYS} is set`],
  [MAP_KEYS, (s) => isKeyed(s) && !isSet(s[MAP_KEYS]), `is required when ${LIST_TYPE} is map`],
  ['items', (s) => isKeyed(s) && !s.items, `is required when ${LIST_TYPE} is map`],
  [
    'items.type',
    (s) => isKeyed(s) && itemsOf(s) && itemsOf(s)?.type !== 'object',
    `must be object when ${LIST_TYPE} is map`,
  ],
];

function* listKeyFaults({ schema, path }: Node): Generator<Fault> {
  const items = itemsOf(schema);
  if (!isKeyed(schema) || !items) return;
  const keys = schema[MAP_KEYS] ?? [];
  for (const [index, key] of keys.entries()) {
    const property = propertyOf(items, key);
    const at = `${path}.items.properties[${key}]`;
    if (items.type === 'object') {
      if (keys.indexOf(key) < index) yield { path: `${path}.${MAP_KEYS}`, message: `lists ${key} twice` };
      if (!property) yield { path: `${path}.${MAP_KEYS}`, message: `lists ${key}, which is no property of the items` };
      if (property?.type === 'array' || property?.type === 'object') {
        yield { path: `${at}.type`, message: 'must be a scalar type for a list key' };
      }
    }
    if (property?.nullable) yield { path: `${at}.nullable`, message: 'is not allowed for a list key' };
    if (property && property.default === undefined && !items.required?.includes(key)) {
      yield { path: `${at}.default`, message: `is needed for a list key, unless ${key} is required` };
    }
  }
}

export const keywordFaults = (node: Node): Fault[] => [...faultsBy(RULES, node), ...listKeyFaults(node)];

/** What the root may not hold once the status subresource splits an object in two. */
export function statusFaults({ schema, path }: Node): Fault[] {
  const isUsed = ([key, value]: [string, unknown]): boolean =>
    (value !== false && value !== '') || key === 'default' || key === 'additionalProperties';
  const used = Object.entries(schema)
    .filter(isUsed)
    .map(([key]) => key);
  const barred = used.filter((key) => isKeyword(key) && !ALLOWED_BESIDE_STATUS.has(key));
  return barred.length > 0
    ? [{ path, message: `may not hold ${barred.join(', ')} when the status subresource is enabled` }]
    : [];
}

const RULE_FIELDS = new Set(['rule', 'message', 'messageExpression', 'reason', 'fieldPath', 'optionalOldSelf']);

function unknownIn(value: object, known: Set<string>, path: string): Fault[] {
  return Object.keys(value)
    .filter((key) => !known.has(key))
    .map((key) => {
      const meant = [...known].find((name) => name.toLowerCase() === key.toLowerCase());
      return { path: `${path}.${key}`, message: `is not a known keyword${meant ? `; did you mean ${meant}?` : ''}` };
    });
}

/** kubectl has the API server refuse unknown keywords, but below `items` and `additionalProperties` it drops them. */
export const isReadStrictly = (node: Node): boolean =>
  lineageOf(node).every(({ role }) => role !== 'items' && role !== 'values');

export const unknownKeywords = ({ schema, path }: Node): Fault[] => [
  ...unknownIn(schema, KEYWORDS, path),
  ...unknownIn(schema.externalDocs ?? {}, new Set(['url', 'description']), `${path}.externalDocs`),
  ...(schema['x-kubernetes-validations'] ?? []).flatMap((rule, index) =>
    unknownIn(rule, RULE_FIELDS, `${path}.x-kubernetes-validations[${index}]`),
  ),
];
