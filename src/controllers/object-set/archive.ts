// Tears down a revision that was archived or deleted, and then lets it go.
import type { ClusterExtension, CrdPolicy } from '../../../api/cluster-extension.ts';
import type { ClusterObjectSet } from '../../../api/cluster-object-set.ts';
import { Annotation, Finalizer } from '../../../api/keys.ts';
import { EXTENSIONS } from '../../../api/resources.ts';
import { crdPolicyOf, namedAccountOf, recordedAccountOf } from '../../revision/build.ts';
import { annotationOf, conditionOf, isActive, ownerNameOf } from '../../revision/history.ts';
import type { Unfinished } from '../../rollout/teardown/teardown.ts';
import { toFailure } from '../../util/errors.ts';
import { setFinalizers, type Context } from '../context.ts';
import { isSupersededBy, remove } from '../teardown.ts';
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
      isSupersededBy(revision, other) &&
      !annotationOf(other, Annotation.keepsLiveCrds) &&
      !annotationOf(other, Annotation.reapplies),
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
  const { client, contents, objects, revisions, extensions, revisionReporter } = context;
  const { name, finalizers = [], deletionTimestamp } = revision.metadata;
  // A restore can bring its objects back after it is done.
  const hasStrays = !deletionTimestamp && objects.unheld(ownerNameOf(revision)).length > 0;
  const isDone = conditionOf(revision, 'Progressing')?.reason === 'Archived' && !hasStrays;
  if (!finalizers.includes(Finalizer.teardown) && (isDone || deletionTimestamp)) return true;

  if (deletionTimestamp && extension) {
    // The garbage collector can get here before our watch has seen the extension being deleted.
    const fresh = await client.get<ClusterExtension>(EXTENSIONS, extension.metadata);
    if (fresh && extensions.observe(fresh).metadata.deletionTimestamp) return true;
  }
  if (!isDone && !finalizers.includes('orphan')) {
    const staying = siblings.filter(isActive);
    const account = extension ? namedAccountOf(extension) : recordedAccountOf(revision);
    const crdPolicy = crdPolicyFor(revision, staying, extension);
    const unfinished = await remove(context, { leaving: [revision], staying, account, crdPolicy, extension }).catch(
      (error: unknown): Unfinished => ({ failure: toFailure(error), left: [] }),
    );
    const againAt = await revisionReporter.report(revision, teardownStatus(revision, unfinished, Date.now()));
    if (unfinished || againAt !== Infinity) return false;
  }
  await setFinalizers(client, revisions, revisions.get(name) ?? revision, [Finalizer.teardown], false);
  if (!hasStrays) contents.forget(revision);
  return true;
}
