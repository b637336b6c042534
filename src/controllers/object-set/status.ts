import type { ClusterObjectSet, RevisionStatus } from '../../../api/cluster-object-set.ts';
import { Annotation } from '../../../api/keys.ts';
import { annotationOf, conditionOf, hasSucceeded } from '../../revision/history.ts';
import type { Content } from '../../revision/content.ts';
import type { Outcome, Progress } from '../../rollout/roll-out.ts';
import { Failure } from '../../util/errors.ts';
import { no, pastDeadline, progressingFor, stamp, unknown, yes, type ConditionState } from '../conditions.ts';

export const rollingOut = (version: string): ConditionState => yes('RollingOut', `Revision ${version} is rolling out.`);

/** Infinity once it has succeeded. */
export const revisionExpiry = (revision: ClusterObjectSet, deadlineMs: number): number =>
  hasSucceeded(revision) ? Infinity : Date.parse(revision.metadata.creationTimestamp ?? '') + deadlineMs;

function verdictsOf(
  revision: ClusterObjectSet,
  outcome: Outcome,
): { progressing: ConditionState; available?: ConditionState } {
  const version = annotationOf(revision, Annotation.bundleVersion) ?? '';
  if (outcome instanceof Failure) {
    const before = conditionOf(revision, 'Available');
    return {
      progressing: progressingFor(outcome),
      available: outcome.terminal ? before : before && unknown('Reconciling', outcome.message),
    };
  }
  if (outcome.kind === 'unready')
    return { progressing: rollingOut(version), available: no('ProbeFailure', outcome.message) };
  return {
    progressing: yes('Succeeded', `Revision ${version} has rolled out.`),
    available: yes('ProbesSucceeded', 'All objects are applied and pass their probes.'),
  };
}

export function rolloutStatus(
  revision: ClusterObjectSet,
  { outcome, phases, skipped }: Pick<Progress, 'outcome'> & Partial<Progress>,
  { content, deadlineMs, now }: { content?: Content; deadlineMs: number; now: number },
): RevisionStatus {
  const before = revision.status ?? {};
  const { progressing, available } = verdictsOf(revision, outcome);
  const succeeded = hasSucceeded(revision) || progressing.reason === 'Succeeded';
  const isLate = !succeeded && now >= revisionExpiry(revision, deadlineMs);
  const verdicts = {
    Progressing: isLate ? pastDeadline('Revision', progressing, deadlineMs) : progressing,
    Available: available,
    Succeeded: succeeded
      ? (conditionOf(revision, 'Succeeded') ?? yes('Succeeded', 'The revision has been complete.'))
      : undefined,
  };
  const skippedObjects = skipped ?? before.skippedObjects;
  return {
    conditions: stamp(verdicts, before.conditions, revision.metadata.generation, now),
    observedPhases: before.observedPhases?.length ? before.observedPhases : content?.digests,
    phases: phases ?? before.phases,
    skippedObjects: skippedObjects?.length ? skippedObjects : undefined,
  };
}

/** `waitingFor` is undefined once the teardown is over. */
export function teardownStatus(
  revision: ClusterObjectSet,
  waitingFor: string | undefined,
  now: number,
): RevisionStatus {
  const before = revision.status ?? {};
  const message = waitingFor ? `removing revision resources: ${waitingFor}` : 'The revision is archived.';
  const verdicts = {
    Progressing: waitingFor ? yes('Retrying', message) : no('Archived', message),
    Available: waitingFor
      ? conditionOf(revision, 'Available') && unknown('Reconciling', message)
      : unknown('Archived', message),
    Succeeded: conditionOf(revision, 'Succeeded'),
  };
  return {
    conditions: stamp(verdicts, before.conditions, revision.metadata.generation, now),
    observedPhases: before.observedPhases,
  };
}
