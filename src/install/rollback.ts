// When `onFailure: Rollback` takes effect, and for how long.
import type { ClusterExtension } from '../../api/cluster-extension.ts';
import { Failure } from '../util/errors.ts';
import type { Desired } from '../source/choice.ts';
import {
  conditionOf,
  identityOfBundle,
  isSameVersion,
  rolledBackFrom,
  bundleOf,
  type History,
  type RolledBack,
} from '../revision/history.ts';

const MAX_MESSAGE_LENGTH = 1000;

/** The failure that the extension is to be, or stay, rolled back from. `isLate`: its own deadline has passed. */
export function rollbackFor(
  { spec, metadata: { generation }, status }: ClusterExtension,
  { installed, newest }: History,
  desired: Desired | Failure,
  isLate: boolean,
): RolledBack | undefined {
  if (spec.upgrade?.onFailure !== 'Rollback' || !installed || !newest) return undefined;
  const failed = rolledBackFrom(newest);
  if (failed) {
    const isStillWanted = desired instanceof Failure || isSameVersion(desired.target, failed);
    return failed.generation === generation && isStillWanted ? failed : undefined;
  }

  // The revision gets its own full time too, however long the bundle waited before it.
  const [progressing, available] = [conditionOf(newest, 'Progressing'), conditionOf(newest, 'Available')];
  const target = bundleOf(newest);
  const isTimed = status?.progress?.generation === generation && status?.progress?.target === target.name;
  if (newest === installed || !isLate || !isTimed || progressing?.status !== 'False') return undefined;
  const { message } = available?.status === 'False' ? available : progressing;
  return { ...identityOfBundle(target), generation, message: message.slice(0, MAX_MESSAGE_LENGTH) };
}
