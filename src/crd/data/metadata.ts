// The `apiVersion`, `kind` and `metadata` of a resource, which the API server checks whatever the schema says.
import { isObject, type JsonObject } from '../../util/json.ts';
import { fitsFormat, isDnsLabel, isDnsSubdomain } from './formats.ts';
import { fieldPath, kindOf, type Kind, type Violation } from './values.ts';

export const RESOURCE_FIELDS: ReadonlySet<string> = new Set(['apiVersion', 'kind', 'metadata']);

const META_FIELDS = new Map<string, Kind>([
  ['name', 'string'],
  ['generateName', 'string'],
  ['namespace', 'string'],
  ['selfLink', 'string'],
  ['uid', 'string'],
  ['resourceVersion', 'string'],
  ['generation', 'integer'],
  ['creationTimestamp', 'string'],
  ['deletionTimestamp', 'string'],
  ['deletionGracePeriodSeconds', 'integer'],
  ['labels', 'object'],
  ['annotations', 'object'],
  ['ownerReferences', 'array'],
  ['finalizers', 'array'],
  ['managedFields', 'array'],
]);

const isEmpty = (value: unknown): boolean =>
  value === null || value === '' || (typeof value === 'object' && Object.keys(value).length === 0);

const withNullsAsText = (entries: JsonObject): JsonObject =>
  Object.fromEntries(Object.entries(entries).map(([key, value]) => [key, value ?? '']));

/** Metadata as it is stored: without unknown fields, which are reported, and without empty ones. */
export function reduceMetadata(metadata: unknown, onUnknown: (key: string) => void): unknown {
  if (!isObject(metadata)) return metadata ?? {};
  const kept = Object.entries(metadata).filter(([key, value]) => {
    if (!META_FIELDS.has(key)) onUnknown(key);
    const wellTyped = value === null || kindOf(value) === META_FIELDS.get(key);
    return META_FIELDS.has(key) && !(wellTyped && isEmpty(value));
  });
  return Object.fromEntries(kept.map(([key, value]) => [key, isObject(value) ? withNullsAsText(value) : value]));
}

const isLabelValue = (text: string): boolean => /^([a-z\d]([\w.-]{0,61}[a-z\d])?)?$/i.test(text);

function isQualifiedName(text: string): boolean {
  const [name = '', prefix, ...more] = text.split('/').reverse();
  return name !== '' && isLabelValue(name) && (prefix === undefined || isDnsSubdomain(prefix)) && more.length === 0;
}

const QUALIFIED = 'a name of at most 63 letters, digits, "-", "_" and ".", with an optional DNS prefix and "/"';
const MAX_ANNOTATION_BYTES = 256 * 1024;
const OWNER_FIELDS = ['apiVersion', 'kind', 'name', 'uid'];

type Fault = [path: string, message: string];

function* textMapFaults(field: 'labels' | 'annotations', entries: JsonObject, path: string): Generator<Fault> {
  let bytes = 0;
  for (const [key, value] of Object.entries(entries)) {
    const at = fieldPath(path, key);
    const text = value ?? '';
    if (!isQualifiedName(field === 'labels' ? key : key.toLowerCase())) yield [at, `the key must be ${QUALIFIED}`];
    if (typeof text !== 'string') yield [at, 'must be a string; put it in quotes'];
    else if (field === 'annotations') bytes += Buffer.byteLength(key + text);
    else if (!isLabelValue(text)) yield [at, 'must be at most 63 letters and digits, with "-", "_" or "." between'];
  }
  if (bytes > MAX_ANNOTATION_BYTES) yield [path, `must hold at most ${MAX_ANNOTATION_BYTES} bytes`];
}

function* metadataFaults(metadata: JsonObject, path: string): Generator<Fault> {
  for (const [key, kind] of META_FIELDS) {
    if (kindOf(metadata[key]) !== kind && metadata[key] != null) yield [`${path}.${key}`, `must be of type ${kind}`];
  }
  for (const key of ['creationTimestamp', 'deletionTimestamp']) {
    if (!fitsFormat('datetime', metadata[key])) yield [`${path}.${key}`, 'must be in the format date-time'];
  }
  const { name, namespace, labels, annotations, finalizers, ownerReferences } = metadata;
  if (typeof name === 'string' && /^\.\.?$|[/%]/.test(name)) yield [`${path}.name`, 'must be usable in a URL path'];
  if (namespace && typeof namespace === 'string' && !isDnsLabel(namespace)) {
    yield [`${path}.namespace`, 'must be a lowercase DNS label'];
  }
  if (isObject(labels)) yield* textMapFaults('labels', labels, `${path}.labels`);
  if (isObject(annotations)) yield* textMapFaults('annotations', annotations, `${path}.annotations`);
  for (const [index, item] of Array.isArray(finalizers) ? finalizers.entries() : []) {
    if (typeof item !== 'string' || !isQualifiedName(item))
      yield [`${path}.finalizers[${index}]`, `must be ${QUALIFIED}`];
  }
  for (const [index, owner] of Array.isArray(ownerReferences) ? ownerReferences.entries() : []) {
    const missing = OWNER_FIELDS.filter((key) => !isObject(owner) || !owner[key]);
    for (const key of missing) yield [`${path}.ownerReferences[${index}].${key}`, 'is required'];
  }
}

function* resourceFaults({ apiVersion, kind, metadata }: JsonObject, path: string): Generator<Fault> {
  if (typeof apiVersion !== 'string' || !apiVersion || apiVersion.split('/').length > 2) {
    yield [fieldPath(path, 'apiVersion'), 'is required, as VERSION or GROUP/VERSION'];
  }
  if (typeof kind !== 'string' || !/^[a-z]/i.test(kind) || !isDnsLabel(kind.toLowerCase())) {
    yield [fieldPath(path, 'kind'), 'is required, as a word that starts with a letter'];
  }
  if (isObject(metadata)) yield* metadataFaults(metadata, fieldPath(path, 'metadata'));
  else if (metadata != null) yield [fieldPath(path, 'metadata'), 'must be of type object'];
}

export const resourceViolations = (resource: JsonObject, path: string): Violation[] =>
  [...resourceFaults(resource, path)].map(([at, message]) => ({ path: at, keyword: 'resource', message }));

/** A resource of its own, unlike an embedded one, needs a name. */
export function nameViolations(metadata: unknown): Violation[] {
  const { name, generateName } = isObject(metadata) ? metadata : ({} as JsonObject);
  const given = name ?? (typeof generateName === 'string' ? `${generateName.slice(0, 58)}x` : undefined);
  if (given !== undefined && (typeof given !== 'string' || isDnsSubdomain(given))) return [];
  const message = given ? 'must be a lowercase DNS name of at most 253 characters' : 'is required';
  return [{ path: 'metadata.name', keyword: 'resource', message }];
}
