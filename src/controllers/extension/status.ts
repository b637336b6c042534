// The one place where an extension's state becomes its status.
import type { ClusterExtension, ExtensionStatus } from '../../../api/cluster-extension.ts';
import type { ClusterObjectSet } from '../../../api/cluster-object-set.ts';
import type { Desired, Choice } from '../../source/choice.ts';
import {
  bundlePrefix,
  conditionOf,
  hasSucceeded,
  identityOfBundle,
  isSameVersion,
  rolledBackFrom,
  bundleOf,
  type History,
} from '../../revision/history.ts';
import { deprecations } from '../../resolve/resolve.ts';
import { Failure } from '../../util/errors.ts';
import {
  beforeDeadline,
  clockFor,
  DEADLINE_EXCEEDED,
  expiryOf,
  kstatusConditions,
  no,
  pastDeadline,
  progressingFor,
  stamp,
  unknown,
  yes,
  type ConditionState,
} from '../conditions.ts';
import { rollingOut } from '../object-set/status.ts';

/** `published`: the newest revision is the wanted one, so its state is the extension's. */
export type Stage = 'preparing' | 'published' | 'rolledBack' | Failure;

interface ExtensionReport {
  history: History;
  choice?: Choice;
  stage: Stage;
  /** OLM v1 installed it, and there is no revision for that yet. */
  unadopted?: boolean;
  deadlineMs: number;
  /** When unfinished work began, if the status has no clock yet. */
  since: number;
  now: number;
}

const desiredIn = (choice: Choice | undefined): Desired | undefined =>
  choice?.desired instanceof Failure ? undefined : choice?.desired;

function ofRevision(revision: ClusterObjectSet): ConditionState {
  const target = bundleOf(revision);
  const own = conditionOf(revision, 'Progressing');
  const verdict = own ? beforeDeadline(own) : rollingOut(target.version);
  return ['RollingOut', 'Succeeded'].includes(verdict.reason)
    ? verdict
    : { ...verdict, message: bundlePrefix(target) + verdict.message };
}

function progressingOf(
  extension: ClusterExtension,
  { history: { newest }, choice, stage }: ExtensionReport,
): ConditionState {
  if (stage instanceof Failure) return progressingFor(stage);
  const failed = rolledBackFrom(newest);
  if (stage === 'rolledBack' && newest && failed) {
    const action = `${hasSucceeded(newest) ? 'Rolled' : 'Rolling'} back to ${bundleOf(newest).version}`;
    return no(
      DEADLINE_EXCEEDED,
      `${action}, as bundle ${JSON.stringify(failed.name)} missed its deadline. A changed spec or a newer bundle starts another try. Last status: ${failed.message}`,
    );
  }
  if (stage === 'published' && newest) return ofRevision(newest);

  // Another try at what has failed is no news.
  const name = desiredIn(choice)?.target.name;
  const [before, clock] = [conditionOf(extension, 'Progressing'), extension.status?.progress];
  const isRetry = before && clock && clock.generation === extension.metadata.generation && clock.target === name;
  return isRetry ? beforeDeadline(before) : yes('RollingOut', `Preparing bundle ${JSON.stringify(name)}.`);
}

function installedOf(
  extension: ClusterExtension,
  { history, unadopted, stage }: ExtensionReport,
  progressing: ConditionState,
): ConditionState | undefined {
  if (history.installed) return yes('Succeeded', `Installed bundle ${bundleOf(history.installed).image} successfully`);
  const before = conditionOf(extension, 'Installed');
  if (unadopted || (progressing.reason === 'InvalidConfiguration' && !before)) return before;
  const hasFailed = history.newest
    ? ofRevision(history.newest).reason === 'Retrying'
    : stage instanceof Failure || progressing.reason === 'Retrying';
  return no(hasFailed ? 'Failed' : 'Absent', 'No bundle installed');
}

function deprecationVerdicts(
  { spec }: ClusterExtension,
  { history: { installed }, choice }: ExtensionReport,
): Record<string, ConditionState> {
  const offered = desiredIn(choice)?.package;
  const found = offered && deprecations(offered, spec.source.catalog.channels, installed && bundleOf(installed).name);
  const verdict = (scope: string, message: string | undefined): ConditionState => {
    if (!found) return unknown('DeprecationStatusUnknown', 'catalog data unavailable');
    return message ? yes('Deprecated', message) : no('NotDeprecated', `${scope}not deprecated`);
  };
  return {
    Deprecated: verdict('', [found?.package, found?.channel, found?.bundle].filter(Boolean).join('\n')),
    PackageDeprecated: verdict('package ', found?.package),
    ChannelDeprecated: verdict('channel ', found?.channel),
    BundleDeprecated: installed ? verdict('bundle ', found?.bundle) : unknown('Absent', 'no bundle installed yet'),
  };
}

function activeRevisionsOf(
  { installed, rolling }: History,
  observedGeneration: number,
): ExtensionStatus['activeRevisions'] {
  const revisions = [
    ...(installed ? [{ name: installed.metadata.name }] : []),
    ...rolling.map((revision) => {
      const conditions = ['Available', 'Progressing'].flatMap((type) => conditionOf(revision, type) ?? []);
      return {
        name: revision.metadata.name,
        conditions:
          conditions.length > 0 ? conditions.map((condition) => ({ ...condition, observedGeneration })) : undefined,
      };
    }),
  ];
  return revisions.length > 0 ? revisions : undefined;
}

/** It had all that it wanted, and only a catalog that cannot be consulted could say otherwise. */
function isAwaitingNews(
  { metadata, status }: ClusterExtension,
  { history: { installed, newest }, choice, stage }: ExtensionReport,
): boolean {
  if (!choice?.awaitsCatalog || stage !== choice.desired || !installed || newest !== installed) return false;
  const wanted = status?.observedGeneration === metadata.generation && !status?.progress && status?.resolution?.bundle;
  return !!wanted && isSameVersion(wanted, bundleOf(installed));
}

export function extensionStatus(extension: ClusterExtension, report: ExtensionReport): ExtensionStatus {
  const { history, choice, stage, deadlineMs, since, now } = report;
  const { installed, newest } = history;
  const {
    status: before = {},
    metadata: { generation = 0 },
  } = extension;
  const isAwaiting = isAwaitingNews(extension, report);
  const target = isAwaiting ? before.resolution?.bundle : desiredIn(choice)?.target;
  const wanted = stage === 'published' || isAwaiting ? newest : undefined;

  // A workload that fails after its rollout makes the extension unready, but misses no deadline.
  const isRolledOut = !!wanted && wanted === installed;
  const progress =
    isRolledOut || stage === 'rolledBack' ? undefined : clockFor(before.progress, generation, target?.name, since);
  let progressing = progressingOf(extension, report);
  const probed = conditionOf(wanted, 'Available');
  const isReady = isRolledOut && ofRevision(wanted).reason === 'Succeeded' && probed?.status === 'True';
  const installedVerdict = installedOf(extension, report, progressing);
  if (now >= expiryOf(progress, deadlineMs)) progressing = pastDeadline('Revision', progressing, deadlineMs);

  const verdicts = {
    Installed: installedVerdict,
    Progressing: progressing,
    Available: conditionOf(installed, 'Available'),
    ...kstatusConditions(
      isReady ? ofRevision(wanted) : progressing,
      isReady,
      probed?.status === 'False' ? probed.message : undefined,
    ),
    ...deprecationVerdicts(extension, report),
  };

  return {
    observedGeneration: generation,
    conditions: stamp(verdicts, before.conditions, generation, now),
    install: installed ? { bundle: identityOfBundle(bundleOf(installed)) } : before.install,
    resolution: target && { bundle: identityOfBundle(target) },
    availableUpgrade: choice?.availableUpgrade,
    activeRevisions: activeRevisionsOf(history, generation),
    skippedObjects: newest?.status?.skippedObjects,
    progress,
  };
}

/** `waitingFor` is what holds the uninstall up. */
export function uninstallStatus(
  extension: ClusterExtension,
  waitingFor: string | Failure,
  deadlineMs: number,
  now: number,
): ExtensionStatus {
  const {
    status: before = {},
    metadata: { generation = 0 },
  } = extension;
  const progress = clockFor(before.progress, generation, undefined, now);
  let progressing =
    waitingFor instanceof Failure
      ? progressingFor(waitingFor.prefixed('cannot uninstall: '))
      : yes('Uninstalling', `Waiting for ${waitingFor}.`);
  if (now >= expiryOf(progress, deadlineMs))
    progressing = no(DEADLINE_EXCEEDED, `The uninstall is past its deadline. Last status: ${progressing.message}`);
  const earlier = Object.fromEntries((before.conditions ?? []).map((condition) => [condition.type, condition]));
  const verdicts = {
    ...earlier,
    Progressing: progressing,
    Available: unknown('Uninstalling', 'The extension is being deleted.'),
    ...kstatusConditions(progressing, false),
  };
  return {
    ...before,
    observedGeneration: generation,
    conditions: stamp(verdicts, before.conditions, generation, now),
    progress,
  };
}
