// Deletes revisions whose objects have been dealt with, and the Secrets that hold their content.
import type { ClusterObjectSet } from '../../../api/cluster-object-set.ts';
import { Finalizer } from '../../../api/keys.ts';
import type { ObjectMeta } from '../../../api/object.ts';
import { REVISIONS } from '../../../api/resources.ts';
import type { Client } from '../../kube/client.ts';
import { SECRETS } from '../../kube/resources.ts';
import { isActive, type History } from '../../revision/history.ts';

const KEPT_REVISIONS = 5;

export const deleteRevision = (client: Client, { metadata }: ClusterObjectSet): Promise<void> =>
  client.delete(REVISIONS, metadata, { uid: metadata.uid });

/** For those that a restore left without an owner. The garbage collector takes the others. */
export async function deleteSecrets(client: Client, secrets: { metadata: ObjectMeta }[]): Promise<void> {
  for (const { metadata } of secrets) await client.delete(SECRETS, metadata);
}

/** The archived revisions that are no longer kept once there is another. */
export const expiredIn = ({ all }: History): ClusterObjectSet[] =>
  all
    .slice(0, -KEPT_REVISIONS)
    .filter((revision) => !isActive(revision) && !revision.metadata.finalizers?.includes(Finalizer.teardown));
