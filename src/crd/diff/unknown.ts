// A change that no rule understands is an error.
import type { JsonObject } from '../../util/json.ts';
import { sameJson } from '../data/values.ts';
import type { Rule } from './context.ts';
import { error, shown, type Change } from './finding.ts';

const words = (text: string): string[] => text.trim().split(/\s+/);

const JUDGED = words(`
  type format default enum nullable required pattern multipleOf minimum maximum exclusiveMinimum exclusiveMaximum
  minLength maxLength minItems maxItems minProperties maxProperties items properties additionalProperties
  allOf anyOf oneOf not x-kubernetes-int-or-string x-kubernetes-preserve-unknown-fields x-kubernetes-embedded-resource
  x-kubernetes-list-type x-kubernetes-list-map-keys x-kubernetes-map-type x-kubernetes-validations`);
const WITHOUT_EFFECT = words(`
  title description example externalDocs examples $comment deprecated readOnly writeOnly x-descriptors
  x-kubernetes-patch-strategy x-kubernetes-patch-merge-key x-kubernetes-group-version-kind x-kubernetes-unions`);
const UNDERSTOOD = new Set([...JUDGED, ...WITHOUT_EFFECT]);

/** Differences in keys that no rule understands. A later Kubernetes may give them any meaning. */
export function unknownChanges(
  before: object,
  after: object,
  known: ReadonlySet<string>,
  oldIsLive: boolean,
): Change[] {
  const read = (from: object, key: string): unknown => (Object.hasOwn(from, key) && (from as JsonObject)[key]) || null;
  const keys = [...new Set([...Object.keys(before), ...Object.keys(after)])].filter((key) => !known.has(key));
  // A stray key that the server dropped from the live CRD would otherwise look new at every upgrade.
  const mayBeDropped = (key: string): boolean => oldIsLive && !read(before, key) && !key.startsWith('x-kubernetes-');
  return keys
    .filter((key) => !sameJson(read(before, key), read(after, key)) && !mayBeDropped(key))
    .map((key) => error('unhandled', `${shown(key)} changes, and what that does is unknown`, 'unknown'));
}

export const unknownRule: Rule = ({ before, after }, { oldIsLive }) => {
  const changes = unknownChanges(before, after, UNDERSTOOD, oldIsLive);
  const hasTuple = Array.isArray(before.items) || Array.isArray(after.items);
  if (!hasTuple || sameJson(before.items, after.items)) return changes;
  return [...changes, error('unhandled', '"items" changes, and is a list rather than one schema', 'unknown')];
};
