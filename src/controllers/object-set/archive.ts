// Tears down a revision that was archived or deleted, and then lets it go.
import type { ClusterExtension, CrdPolicy } from '../../../api/cluster-extension.ts';
import type { ClusterObjectSet } from '../../../api/cluster-object-set.ts';
import { Annotation, Finalizer } from '../../../api/keys.ts';
import { EXTENSIONS } from '../../../api/resources.ts';
import { annotationOf, conditionOf, hasSucceeded, isActive } from '../../revision/history.ts';
import { crdPolicyOf, namedAccountOf, recordedAccountOf } from '../../revision/build.ts';
import { messageOf } from '../../util/errors.ts';
import { setFinalizers, type Context } from '../context.ts';
import { remove } from '../teardown.ts';
import { teardownStatus } from './status.ts';

/** `Delete` is for a CRD that the user's new bundle drops, never for one lost by archiving, deleting or going back. */
function crdPolicyFor(
  revision: ClusterObjectSet,
  staying: ClusterObjectSet[],
  extension?: ClusterExtension,
): CrdPolicy {
  const policy = extension ? crdPolicyOf(extension) : annotationOf(revision, Annotation.crdPolicy);
  const isUpgraded = staying.some(
    (other) =>
      hasSucceeded(other) &&
      other.spec.revision > revision.spec.revision &&
      !annotationOf(other, Annotation.keepsLiveCrds),
  );
  return policy === 'Keep' || (policy === 'Delete' && isUpgraded) ? policy : 'DeleteIfUnused';
}

/** Resolves to whether nothing is left to do. */
export async function archive(
  context: Context,
  revision: ClusterObjectSet,
  siblings: ClusterObjectSet[],
  extension?: ClusterExtension,
): Promise<boolean> {
  const { client, contents, revisions, extensions, revisionReporter } = context;
  const { name, finalizers = [], deletionTimestamp } = revision.metadata;
  const isDone = conditionOf(revision, 'Progressing')?.reason === 'Archived';
  if (!finalizers.includes(Finalizer.teardown) && (isDone || deletionTimestamp)) return true;

  if (deletionTimestamp && extension) {
    // The garbage collector can get here before our watch has seen the extension being deleted.
    const fresh = await client.get<ClusterExtension>(EXTENSIONS, extension.metadata);
    if (fresh && extensions.observe(fresh).metadata.deletionTimestamp) return true;
  }
  if (!isDone && !finalizers.includes('orphan')) {
    const staying = siblings.filter(isActive);
    const account = extension ? namedAccountOf(extension) : recordedAccountOf(revision);
    const removal = {
      leaving: [revision],
      staying,
      account,
      crdPolicy: crdPolicyFor(revision, staying, extension),
      extension,
    };
    const waitingFor = await remove(context, removal).then((waiting) => waiting && `waiting for ${waiting}`, messageOf);
    const againAt = await revisionReporter.report(revision, teardownStatus(revision, waitingFor, Date.now()));
    if (waitingFor || againAt !== Infinity) return false;
  }
  await setFinalizers(client, revisions, revisions.get(name) ?? revision, [Finalizer.teardown], false);
  contents.forget(revision);
  return true;
}
