// When `onFailure: Rollback` takes effect, and for how long.
import type { ClusterExtension } from '../../api/cluster-extension.ts';
import type { ClusterObjectSet } from '../../api/cluster-object-set.ts';
import { Annotation } from '../../api/keys.ts';
import type { CatalogView } from '../resolve/types.ts';
import { inputDigestOf } from '../revision/build.ts';
import {
  annotationOf,
  bundleOf,
  conditionOf,
  hasSucceeded,
  identityOfBundle,
  isSameVersion,
  rolledBackFrom,
  type BundleRef,
  type History,
  type RolledBack,
} from '../revision/history.ts';
import { asOffered, type Desired } from './choice.ts';
import { Failure } from '../util/errors.ts';

interface RollbackFacts {
  extension: ClusterExtension;
  history: History;
  catalogs: CatalogView[] | Failure;
  deadlineMs: number;
  now: number;
}

const MAX_MESSAGE_LENGTH = 1000;

function isWanted(extension: ClusterExtension, { bundle }: Desired, attempt: Omit<RolledBack, 'message'>): boolean {
  return attempt.inputDigest
    ? attempt.inputDigest === inputDigestOf(extension, bundle)
    : isSameVersion(bundle, attempt);
}

/** What a rollback goes back to: the installed revision or, if someone has archived or deleted that, its bundle. */
export function lastGoodOf(
  { history, catalogs }: RollbackFacts,
  current: BundleRef | undefined,
): ClusterObjectSet | Desired | undefined {
  const { installed, newest, all } = history;
  if (installed || !current || !newest) return installed;
  if (bundleOf(newest).image === current.image && !rolledBackFrom(newest)) return undefined;
  const archived = all.findLast(
    (it) => hasSucceeded(it) && !it.metadata.deletionTimestamp && bundleOf(it).image === current.image,
  );
  return archived ?? (catalogs instanceof Failure ? undefined : asOffered(current, catalogs));
}

/** The failure that the extension is to be, or stay, rolled back from. */
export function rollbackFor(
  { extension, history: { newest }, deadlineMs, now }: RollbackFacts,
  desired: Desired | Failure,
): RolledBack | undefined {
  const { generation } = extension.metadata;
  if (extension.spec.upgrade?.onFailure !== 'Rollback' || !newest) return undefined;
  const failed = rolledBackFrom(newest);
  if (failed) {
    const isStillWanted = desired instanceof Failure || isWanted(extension, desired, failed);
    return failed.generation === generation && isStillWanted ? failed : undefined;
  }

  // The revision gets its own full time, however long the bundle waited before it, and has the last word on its state.
  const isOver = (since: string | undefined): boolean => now >= Date.parse(since ?? '') + deadlineMs;
  const [progressing, available] = [conditionOf(newest, 'Progressing'), conditionOf(newest, 'Available')];
  if (hasSucceeded(newest) || progressing?.status !== 'False' || !isOver(newest.metadata.creationTimestamp))
    return undefined;
  const inputDigest = annotationOf(newest, Annotation.inputDigest);
  const attempt = { ...identityOfBundle(bundleOf(newest)), generation, inputDigest };
  // A changed spec restarts the clock only for a rollout that it still asks for.
  const clock = extension.status?.progress;
  const isPursued =
    desired instanceof Failure ? desired.code === 'CatalogNotServed' : isWanted(extension, desired, attempt);
  if (isPursued && !(clock?.generation === generation && isOver(clock?.startedAt))) return undefined;
  const { message } = available?.status === 'False' ? available : progressing;
  return { ...attempt, message: message.slice(0, MAX_MESSAGE_LENGTH) };
}

export function rolledBackFailure(newest: ClusterObjectSet, failed: RolledBack): Failure {
  const action = `${hasSucceeded(newest) ? 'Rolled' : 'Rolling'} back to ${bundleOf(newest).version}`;
  const own = newest.status?.failure;
  const trouble = own && own.code !== 'ProbeFailed' ? `\nThe rollback is held up: ${own.message}` : '';
  return new Failure(
    `${action}, as bundle ${JSON.stringify(failed.name)} missed its deadline. A changed spec or a newer bundle starts another try. Last status: ${failed.message}${trouble}`,
    { code: 'RolledBack', data: { bundle: failed.name } },
  );
}
