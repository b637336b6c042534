// Replaces every `$ref` in a schema by what it points to. What a reference means is up to the resolver.
import { Failure } from '../util/errors.ts';
import { isObject } from '../util/json.ts';
import type { Schema } from './types.ts';

export interface Referent {
  /** The same for every way of spelling the reference, so that cycles are seen. */
  id: string;
  schema: Schema;
  /** Resolves the references inside `schema`. */
  resolve: Resolver;
  /** Stands in where the target would contain itself. Without one, that is an error. */
  whenRecursive?: Schema;
}

/** `place` is where the reference stands in the schema, such as `spec.ports[]`; it is empty at the root. */
export type Resolver = (ref: string, place: string) => Referent;

/** Far beyond any CRD that the API server would store; references can multiply a schema without end. */
const MAX_NODES = 100_000;
const MAX_DEPTH = 100;

/** A copy with `change` applied to each schema directly inside. A property named `$ref` is a name like any other. */
export function mapChildren(schema: Schema, change: (child: Schema, step: string) => Schema): Schema {
  const result = { ...schema };
  for (const key of ['properties', 'patternProperties'] as const) {
    const children = Object.entries(schema[key] ?? {});
    if (schema[key])
      result[key] = Object.fromEntries(children.map(([name, child]) => [name, change(child, `.${name}`)]));
  }
  for (const key of ['allOf', 'anyOf', 'oneOf'] as const) {
    if (schema[key]) result[key] = schema[key].map((child, index) => change(child, `.${key}[${index}]`));
  }
  const { items, additionalProperties, not } = schema;
  if (items) result.items = Array.isArray(items) ? items.map((item) => change(item, '[]')) : change(items, '[]');
  if (typeof additionalProperties === 'object') result.additionalProperties = change(additionalProperties, '.*');
  if (not) result.not = change(not, '.not');
  return result;
}

/** Keywords that only serve references, or readers of the file. */
const SCAFFOLDING = new Set(['definitions', '$defs', '$schema', '$id', 'id', '$comment']);

const withoutScaffolding = (schema: Schema | null): Schema =>
  Object.fromEntries(Object.entries(schema ?? {}).filter(([key, value]) => value !== null && !SCAFFOLDING.has(key)));

/** The references that a node is built on, and the rest of it. Typed content cannot stay inside `allOf`. */
function separate({ $ref, allOf, ...own }: Schema): { refs: string[]; own: Schema } {
  const refs = $ref === undefined ? [] : [$ref];
  const others: Schema[] = [];
  for (const member of allOf ?? []) {
    const { $ref: ref, ...siblings } = withoutScaffolding(member);
    if (ref === undefined) others.push(member);
    else {
      refs.push(ref);
      own = { ...siblings, ...own };
    }
  }
  return { refs, own: others.length > 0 ? { ...own, allOf: others } : own };
}

/** `over` wins, except that what both declare or demand adds up. */
function merge(base: Schema, over: Schema): Schema {
  const merged = { ...base, ...over };
  if (base.properties && over.properties) {
    const inherited = new Map(Object.entries(base.properties));
    const own = Object.entries(over.properties).map(([name, child]) => [name, merge(inherited.get(name) ?? {}, child)]);
    merged.properties = { ...base.properties, ...(Object.fromEntries(own) as Record<string, Schema>) };
  }
  if (isObject(base.items) && isObject(over.items)) merged.items = merge(base.items, over.items);
  if (base.required && over.required) merged.required = [...new Set([...base.required, ...over.required])];
  for (const key of ['allOf', 'x-kubernetes-validations'] as const) {
    if (base[key] && over[key]) Object.assign(merged, { [key]: [...base[key], ...over[key]] });
  }
  return merged;
}

export function inlineRefs(root: Schema, rootResolver: Resolver): Schema {
  let nodes = 0;

  function follow(ref: string, resolve: Resolver, path: string[], open: string[]): Schema {
    const place = path.join('').slice(1);
    const refuse = (cause: string): Failure =>
      new Failure(`$ref ${JSON.stringify(ref)} at ${place || 'the root'}: ${cause}`, { code: 'InvalidInput' });
    let target: Referent;
    try {
      target = resolve(ref, place);
    } catch (error) {
      throw error instanceof Failure ? refuse(error.message) : error;
    }
    if (!open.includes(target.id)) return inline(target.schema, target.resolve, path, [...open, target.id]);
    if (target.whenRecursive) return target.whenRecursive;
    throw refuse(
      'it contains itself, which a CRD cannot express; end the cycle with x-kubernetes-preserve-unknown-fields',
    );
  }

  function inline(schema: Schema, resolve: Resolver, path: string[], open: string[]): Schema {
    if (++nodes > MAX_NODES || Math.max(path.length, open.length) > MAX_DEPTH) {
      throw new Failure(`the schema expands beyond the limit of ${MAX_NODES} nodes or ${MAX_DEPTH} levels`, {
        code: 'InvalidInput',
      });
    }
    const { refs, own } = separate(withoutScaffolding(schema));
    const node = mapChildren(own, (child, step) => inline(child, resolve, [...path, step], open));
    return [...refs.map((ref) => follow(ref, resolve, path, open)), node].reduce(merge);
  }

  return inline(root, rootResolver, [], []);
}
