// The first stage: is the schema structural, so that every value in an object has exactly one node that types it?
import { sameJson } from '../data/values.ts';
import { EMBEDDED, itemsOf, PRESERVE, propertyOf } from '../types.ts';
import type { Schema } from '../types.ts';
import type { Patterns } from '../data/patterns.ts';
import { isKeyword } from './keywords.ts';
import { faultsBy, isResource, isSet } from './nodes.ts';
import type { Fault, Node, NodeRule } from './nodes.ts';

const INT_OR_STRING = 'x-kubernetes-int-or-string';

/** These count as set even when they are zero, false or empty. */
const ALWAYS_SET =
  /^(default|additionalProperties|items|required|not|multipleOf|(min|max)[a-zA-Z]+|x-kubernetes-(list|map)-type)$/;

const keywordsSet = (schema: Schema): string[] =>
  Object.entries(schema).flatMap(([key, value]) =>
    isKeyword(key) && (isSet(value) || ALWAYS_SET.test(key)) ? [key] : [],
  );

const overspecifiesMetadata = (metadata: Schema): boolean =>
  keywordsSet(metadata).some((key) => !['type', 'properties', 'default'].includes(key)) ||
  Object.keys(metadata.properties ?? {}).some((name) => name !== 'name' && name !== 'generateName');

const resourceField = (name: string, type: string): NodeRule => [
  `properties[${name}].type`,
  (schema, node) => isResource(node) && propertyOf(schema, name) && propertyOf(schema, name)?.type !== type,
  `must be ${type} in a resource`,
];

const OUTSIDE_JUNCTORS: NodeRule[] = [
  [
    'type',
    (s) => !s.type && !s[EMBEDDED] && !s[INT_OR_STRING] && !s[PRESERVE],
    `is required, unless ${INT_OR_STRING} or ${PRESERVE} is true`,
  ],
  ['type', (s, { role }) => role === 'root' && s.type && s.type !== 'object', 'must be object at the root'],
  ['type', (s) => s[EMBEDDED] && s.type !== 'object', `must be object when ${EMBEDDED} is true`],
  ['items', (s) => s.type === 'array' && !itemsOf(s), 'is required for an array'],
  [
    'additionalProperties',
    (s, node) => isResource(node) && s.additionalProperties !== undefined,
    'is not allowed at the root or on an embedded resource',
  ],
  [
    'properties',
    (s) => s[EMBEDDED] && !s[PRESERVE] && !isSet(s.properties),
    `is required for an embedded resource, unless ${PRESERVE} is true`,
  ],
  [PRESERVE, (s) => s[INT_OR_STRING] && s[PRESERVE], `cannot be combined with ${INT_OR_STRING}`],
  [EMBEDDED, (s) => s[INT_OR_STRING] && s[EMBEDDED], `cannot be combined with ${INT_OR_STRING}`],
  resourceField('apiVersion', 'string'),
  resourceField('kind', 'string'),
  resourceField('metadata', 'object'),
  [
    '',
    (s, { name, parent }) => name === 'metadata' && parent?.role === 'root' && overspecifiesMetadata(s),
    'may hold only its type and the properties name and generateName',
  ],
];

const NOT_IN_JUNCTORS = /^(type|title|description|default|nullable|additionalProperties|x-kubernetes-.*)$/;
const IN_JUNCTOR = 'is not allowed inside allOf, anyOf, oneOf or not';

/** A branch of `anyOf: [{type: integer}, {type: string}]`, the one place where a junctor may name types. */
function spellsIntOrString({ schema, parent }: Node): boolean {
  if (!parent?.schema.anyOf?.includes(schema)) return false;
  const branches = parent.schema.anyOf.map((branch) => [branch.type, ...keywordsSet(branch)]);
  const isPlaced = !parent.inJunctor || (!parent.parent?.inJunctor && parent.path.endsWith('.allOf[0]'));
  return (
    isPlaced &&
    sameJson(branches, [
      ['integer', 'type'],
      ['string', 'type'],
    ])
  );
}

function junctorFaults(node: Node): Fault[] {
  if (spellsIntOrString(node)) return [];
  const keywords = keywordsSet(node.schema).filter((key) => NOT_IN_JUNCTORS.test(key));
  if (propertyOf(node.schema, 'metadata')) keywords.push('properties[metadata]');
  return keywords.map((key) => ({ path: `${node.path}.${key}`, message: IN_JUNCTOR }));
}

/** What a junctor at the root names must be declared outside it too. */
function undeclared(inside: Node, outside: Schema | undefined, path: string): Fault[] {
  if (!outside) return [{ path, message: `must be declared, because ${inside.path} names it` }];
  return inside.children.flatMap((child) => {
    if (child.role === 'branch') return undeclared(child, outside, path);
    if (child.role === 'items') return undeclared(child, itemsOf(outside), `${path}.items`);
    if (child.name === undefined) return [];
    return undeclared(child, propertyOf(outside, child.name), `${path}.properties[${child.name}]`);
  });
}

export function structureFaults(node: Node, patterns: Patterns): Fault[] {
  const { schema, path, role } = node;
  const faults = node.inJunctor ? junctorFaults(node) : faultsBy(OUTSIDE_JUNCTORS, node);
  if (schema.pattern && !patterns(schema.pattern)) {
    faults.push({
      path: `${path}.pattern`,
      message: 'must be an RE2 expression, which has no lookaround or backreferences',
    });
  }
  const branches = role === 'root' ? node.children.filter((child) => child.role === 'branch') : [];
  return [
    ...faults,
    ...branches.flatMap((branch) => undeclared(branch, schema, path)),
    ...node.children.flatMap((child) =>
      node.inJunctor && child.role === 'values' ? [] : structureFaults(child, patterns),
    ),
  ];
}
