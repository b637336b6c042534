import { isDeepStrictEqual } from 'node:util';
import type { Assertion, Probe } from '../../../api/cluster-object-set.ts';
import { groupKindOf, groupOf } from '../../../api/object.ts';
import { labelMatcher } from '../../kube/selector.ts';
import { isObject, valueAt, type JsonObject } from '../../util/json.ts';
import type { ObjectSummary } from '../../revision/declared.ts';
import type { Kind } from '../../revision/phases.ts';

/** An undecided finding means that the object's controller has not spoken yet. */
interface FailedAssertion {
  phrase: string;
  undecided?: true;
}

const at = (object: JsonObject, path: string): unknown => valueAt(object, path.split('.'));
const json = (value: unknown): string => JSON.stringify(value);

// A probe must not become a way to read Secrets through a status.
const shown = (object: JsonObject, value: unknown): string => (object.kind === 'Secret' ? '(hidden)' : json(value));

export function assertionsFor(
  probes: Probe[],
  { apiVersion, kind }: Kind,
  labels?: Record<string, string>,
): Assertion[] {
  const selects = ({ selector: { groupKind, label } }: Probe): boolean =>
    groupKind ? groupKind.kind === kind && groupKind.group === groupOf(apiVersion) : labelMatcher(label)(labels);
  return probes.filter(selects).flatMap((probe) => probe.assertions);
}

export const readsOnlyStatus = ({ fieldsEqual, fieldValue }: Assertion): boolean =>
  [fieldsEqual?.fieldA, fieldsEqual?.fieldB, fieldValue?.fieldPath].every(
    (path) => path === undefined || path.startsWith('status.'),
  );

function checkCondition(object: JsonObject, type: string, wanted: string): FailedAssertion | undefined {
  const conditions = at(object, 'status.conditions');
  const name = `.status.condition[${json(type)}]`;
  if (conditions === undefined || conditions === null) return { phrase: 'missing .status.conditions', undecided: true };
  if (!Array.isArray(conditions) || !conditions.every(isObject))
    return { phrase: 'malformed .status.conditions', undecided: true };
  const condition = conditions.find((candidate) => candidate.type === type);
  if (!condition) return { phrase: `missing ${name}`, undecided: true };
  if (isOutdated(condition, object)) return { phrase: `${name} outdated`, undecided: true };
  return condition.status === wanted ? undefined : { phrase: `${name} is ${String(condition.status)}` };
}

function checkEqual(object: JsonObject, fieldA: string, fieldB: string): FailedAssertion | undefined {
  const missing = [fieldA, fieldB].find((path) => at(object, path) === undefined);
  if (missing) return { phrase: `"${missing}" missing` };
  const [a, b] = [at(object, fieldA), at(object, fieldB)];
  return isDeepStrictEqual(a, b)
    ? undefined
    : { phrase: `"${fieldA}" != "${fieldB}" expected: ${shown(object, a)} got: ${shown(object, b)}` };
}

function checkValue(object: JsonObject, path: string, wanted: string): FailedAssertion | undefined {
  const value = at(object, path);
  if (value === undefined) return { phrase: `missing key: "${path}"` };
  return value === wanted
    ? undefined
    : { phrase: `value at key "${path}" != ${json(wanted)}; expected: ${json(wanted)} got: ${shown(object, value)}` };
}

function check(
  object: JsonObject,
  { conditionEqual, fieldsEqual, fieldValue }: Assertion,
): FailedAssertion | undefined {
  if (conditionEqual) return checkCondition(object, conditionEqual.type, conditionEqual.status);
  if (fieldsEqual) return checkEqual(object, fieldsEqual.fieldA, fieldsEqual.fieldB);
  return fieldValue && checkValue(object, fieldValue.fieldPath, fieldValue.value);
}

function isOutdated(holder: unknown, object: JsonObject): boolean {
  const seen = valueAt(holder, ['observedGeneration']);
  return typeof seen === 'number' && seen !== at(object, 'metadata.generation');
}

const isWorkload = (kind: Kind): boolean => ['Deployment.apps', 'StatefulSet.apps'].includes(groupKindOf(kind));

/** Workloads leave out counts of zero, and a StatefulSet has no Available condition; probes read both all the same. */
function withFullStatus(object: JsonObject & Kind): JsonObject {
  if (!isWorkload(object) || !isObject(object.status) || object.status.observedGeneration === undefined) return object;
  const status: JsonObject = {
    replicas: 0,
    updatedReplicas: 0,
    readyReplicas: 0,
    availableReplicas: 0,
    ...object.status,
  };
  if (object.kind === 'StatefulSet') {
    const isAvailable = Number(status.availableReplicas) >= Number(at(object, 'spec.replicas') ?? 1);
    status.conditions = [status.conditions ?? [], { type: 'Available', status: isAvailable ? 'True' : 'False' }].flat();
  }
  return { ...object, status };
}

/**
 * Why the object is not ready, if it is not. A Deployment that tolerates unavailable Pods calls itself Available with
 * none, so `replicas` can ask that a workload also has `all` or `some` of the Pods that it wants, and not none.
 */
export function probeFailure(
  live: JsonObject & Kind,
  assertions: Assertion[],
  replicas?: 'all' | 'some',
): string | undefined {
  if (isOutdated(live.status, live)) return '.status outdated';
  const object = withFullStatus(live);
  const findings = assertions.flatMap((assertion) => check(object, assertion) ?? []);
  const undecided = findings.filter((finding) => finding.undecided);
  const phrases = new Set((undecided.length > 0 ? undecided : findings).map((finding) => finding.phrase));
  if (phrases.size > 0) return [...phrases].join(' and ');
  if (replicas && isWorkload(live) && at(object, 'spec.replicas') === 0) return 'is scaled to zero, so no Pod runs';
  if (!replicas || !isWorkload(live) || (replicas === 'some' && at(object, 'status.availableReplicas')))
    return undefined;
  return checkEqual(object, 'spec.replicas', 'status.availableReplicas')?.phrase;
}

/** What an extension asks of a workload's Pods: all of them once, and one ever after. */
export const podsWanted = ({ wantsNoPods }: ObjectSummary, succeeded: boolean): 'all' | 'some' | undefined =>
  wantsNoPods ? undefined : succeeded ? 'some' : 'all';
