// The nodes of a schema, each with the path that the API server names it by.
import { itemsOf, valuesOf } from '../types.ts';
import type { Schema } from '../types.ts';

export interface Node {
  schema: Schema;
  path: string;
  parent?: Node;
  /** How the parent holds it. */
  role: 'root' | 'property' | 'items' | 'values' | 'branch';
  /** A property's name. */
  name?: string;
  /** It is in or under an `allOf`, `anyOf`, `oneOf` or `not`. */
  inJunctor: boolean;
  children: Node[];
}

export interface Fault {
  path: string;
  message: string;
}

/** A keyword, when it is wrong, and why. */
export type NodeRule = [keyword: string, breaks: (schema: Schema, node: Node) => unknown, message: string];

export const faultsBy = (rules: NodeRule[], node: Node): Fault[] =>
  rules
    .filter(([, breaks]) => breaks(node.schema, node))
    .map(([keyword, , message]) => ({ path: keyword ? `${node.path}.${keyword}` : node.path, message }));

export function treeOf(schema: Schema, path: string, parent?: Node, role: Node['role'] = 'root', name?: string): Node {
  const node: Node = {
    schema,
    path,
    parent,
    role,
    name,
    inJunctor: role === 'branch' || !!parent?.inJunctor,
    children: [],
  };
  const add = (child: Schema | undefined, step: string, as: Node['role'], key?: string): void => {
    if (child) node.children.push(treeOf(child, `${path}.${step}`, node, as, key));
  };
  for (const [key, property] of Object.entries(schema.properties ?? {}))
    add(property, `properties[${key}]`, 'property', key);
  add(itemsOf(schema), 'items', 'items');
  add(valuesOf(schema), 'additionalProperties', 'values');
  for (const junctor of ['allOf', 'anyOf', 'oneOf'] as const) {
    schema[junctor]?.forEach((branch, index) => add(branch, `${junctor}[${index}]`, 'branch'));
  }
  add(schema.not, 'not', 'branch');
  return node;
}

/** The node and all below it, parents first. */
export function nodesOf(node: Node, found: Node[] = []): Node[] {
  found.push(node);
  for (const child of node.children) nodesOf(child, found);
  return found;
}

/** The node and all above it, the root last. */
export const lineageOf = (node: Node): Node[] => (node.parent ? [node, ...lineageOf(node.parent)] : [node]);

export const isResource = ({ role, schema }: Node): boolean =>
  role === 'root' || !!schema['x-kubernetes-embedded-resource'];

/** The `apiVersion`, `kind` or `metadata` of a resource that the node is, or is part of. */
export const resourceFieldOf = (node: Node): Node | undefined =>
  lineageOf(node).findLast(
    ({ name = '', parent }) => ['apiVersion', 'kind', 'metadata'].includes(name) && parent && isResource(parent),
  );

/** Whether Go would see more than a zero value. */
export const isSet = (value: unknown): boolean =>
  typeof value === 'object' && value !== null
    ? Object.keys(value).length > 0
    : value !== undefined && value !== false && value !== '';
