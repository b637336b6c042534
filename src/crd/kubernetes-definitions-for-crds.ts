// Kubernetes' definitions are not valid CRD schemas as they stand. This makes one so, short of its references.
import { sortedJson } from '../util/json.ts';
import { mapChildren } from './inline.ts';
import { itemsOf, propertyOf, type Schema } from './types.ts';

const QUANTITY_PATTERN =
  '^(\\+|-)?(([0-9]+(\\.[0-9]*)?)|(\\.[0-9]+))(([KMGTPE]i)|[numkMGTPE]|([eE](\\+|-)?(([0-9]+(\\.[0-9]*)?)|(\\.[0-9]+))))?$';

const TEXT: Schema = { type: 'string' };
const ANYTHING: Schema = { 'x-kubernetes-preserve-unknown-fields': true };
export const ANY_OBJECT: Schema = { type: 'object', ...ANYTHING };
const INT_OR_STRING: Schema = { anyOf: [{ type: 'integer' }, TEXT], 'x-kubernetes-int-or-string': true };

/** Types whose OpenAPI is refused in a CRD, or would have the API server prune users' data. */
const REPLACEMENTS: [name: RegExp, schema: Schema][] = [
  [/\.intstr\.IntOrString$/, INT_OR_STRING],
  [/\.resource\.Quantity$/, { ...INT_OR_STRING, pattern: QUANTITY_PATTERN }],
  [/\.(runtime\.RawExtension|meta\.v1\.FieldsV1|meta\.v1\.Patch)$/, ANY_OBJECT],
  [/\.apiextensions\.v\w+\.(JSON|JSONSchemaPropsOr\w+)$/, ANYTHING],
  [
    /\.meta\.v1\.ObjectMeta$/,
    {
      type: 'object',
      properties: {
        name: TEXT,
        namespace: TEXT,
        labels: { type: 'object', additionalProperties: TEXT },
        annotations: { type: 'object', additionalProperties: TEXT },
        finalizers: { type: 'array', items: TEXT },
      },
    },
  ],
];

const FOREIGN_KEYS = /^x-kubernetes-(patch-|unions|group-version-kind|selectable-fields)/;
const ZERO_VALUES = new Set(['{}', '""', '0', 'false']);

/** Whether the definition is of a Go type in Kubernetes itself, and not of a custom resource. */
export const isBuiltInName = (name: string): boolean =>
  /^io\.k8s\.(api|apimachinery|apiextensions-apiserver|kube-aggregator|metrics)\./.test(name);

type Lookup = (ref: string) => Schema;

/** A list can be keyed only by fields that each item is sure to have. */
function withSoundKeys(list: Schema, lookup: Lookup): Schema {
  const { 'x-kubernetes-list-map-keys': keys = [], ...unkeyed } = list;
  const items = itemsOf(list) ?? {};
  const ref = items.$ref ?? items.allOf?.[0]?.$ref;
  const item = ref ? lookup(ref) : items;
  const defaults = keys
    .filter((key) => !item.required?.includes(key))
    .map((key) => [key, { default: propertyOf(item, key)?.default }] as const);
  if (defaults.some(([, property]) => property.default === undefined)) {
    return { ...unkeyed, 'x-kubernetes-list-type': 'atomic' };
  }
  return ref && defaults.length > 0 ? { ...list, items: { ...items, properties: Object.fromEntries(defaults) } } : list;
}

function adapt(schema: Schema, lookup: Lookup, fromGo: boolean): Schema {
  const entries = Object.entries(mapChildren(schema, (child) => adapt(child, lookup, fromGo)));
  const node: Schema = Object.fromEntries(entries.filter(([key]) => !FOREIGN_KEYS.test(key)));
  if (!fromGo) return node;
  // These only say that the Go field is no pointer. In a CRD they would hide a missing field.
  if (ZERO_VALUES.has(JSON.stringify(node.default))) delete node.default;
  if (node.type !== 'array') delete node['x-kubernetes-list-type'];
  return node['x-kubernetes-list-type'] === 'map' ? withSoundKeys(node, lookup) : node;
}

/** `place` is where it is inlined; `lookup` gives the definitions that it refers to. */
export function forCrd(name: string, definition: Schema, place: string, lookup: Lookup): Schema {
  // The API server knows a resource's own metadata, and lets no schema describe it.
  if (place === 'metadata' && name.endsWith('.meta.v1.ObjectMeta')) return { type: 'object' };
  const replacement = REPLACEMENTS.find(([pattern]) => pattern.test(name))?.[1];
  return replacement ?? adapt(definition, lookup, isBuiltInName(name));
}

export function withoutDescriptions(schema: Schema): Schema {
  const { description: _description, ...rest } = mapChildren(schema, withoutDescriptions);
  return rest;
}

const INT_OR_STRING_CHOICES = new Set([
  '[{"type":"integer"},{"type":"string"}]',
  '[{"type":"string"},{"type":"integer"}]',
]);

/** Older generators spell IntOrString as a choice of types, which a v1 CRD allows in one exact form only. */
export function withIntOrStrings(schema: Schema): Schema {
  const { anyOf, oneOf, 'x-kubernetes-preserve-unknown-fields': _preserves, ...rest } = schema;
  const isChoice = !schema.type && !(anyOf && oneOf) && INT_OR_STRING_CHOICES.has(sortedJson(anyOf ?? oneOf));
  if (isChoice) return { ...rest, ...INT_OR_STRING };
  // Inside allOf the same choice is already valid, and the extension would not be.
  return { ...mapChildren(schema, withIntOrStrings), ...(schema.allOf && { allOf: schema.allOf }) };
}
