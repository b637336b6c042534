// Makes an extension's newest revision hold certain objects: by a new revision, or by a patch if it has them already.
import type { ClusterExtension } from '../../../api/cluster-extension.ts';
import type { ClusterObjectSet } from '../../../api/cluster-object-set.ts';
import { GROUP, Label } from '../../../api/keys.ts';
import type { Manifest } from '../../../api/object.ts';
import { REVISIONS } from '../../../api/resources.ts';
import { isMigrated, ownerNameOf, shortened, type History } from '../../revision/history.ts';
import { controlledBy, newRevision, nextRevisionOf } from '../../revision/build.ts';
import { installedRecord } from '../../install/adopt/restore.ts';
import type { Draft } from '../../install/draft.ts';
import { patchFor, type Amendment } from '../../revision/amend.ts';
import { deleteRevision, deleteSecrets, expiredIn } from '../../rollout/teardown/revisions.ts';
import { ignoring } from '../../kube/api-error.ts';
import { SECRETS } from '../../kube/resources.ts';
import { contentOf, entriesOf } from '../../revision/content.ts';
import {
  hasContent,
  intoSecrets,
  referencePhases,
  type PackedPhases,
  type PackedSecret,
} from '../../revision/packing.ts';
import { mapBounded } from '../../util/concurrency.ts';
import { ownerKey, type Context } from '../context.ts';

export interface Publication extends Pick<Draft, 'cause' | 'annotations'> {
  phases: PackedPhases;
}

const WRITE = { fieldManager: `${GROUP}/clusterextension-controller` };

export const isPublished = ({ newest }: History, { phases, cause }: Publication): boolean =>
  !!newest && isMigrated(newest) === (cause === 'adopt') && hasContent(newest.spec.phases, phases);

export async function amend(
  { client, revisions }: Context,
  extension: ClusterExtension,
  amendment: Amendment,
): Promise<void> {
  const patch = patchFor(extension, amendment);
  if (patch)
    revisions.observe(await client.mergePatch<ClusterObjectSet>(REVISIONS, amendment.revision.metadata, patch, WRITE));
}

async function storeSecret(
  { client, secrets, systemNamespace }: Context,
  revision: ClusterObjectSet,
  { name, objects }: PackedSecret,
): Promise<void> {
  if (secrets.get(`${systemNamespace}/${name}`)) return;
  const labels = {
    [Label.revisionName]: shortened(revision.metadata.name),
    [Label.ownerName]: revision.metadata.labels?.[Label.ownerName],
  };
  const secret = {
    metadata: { name, namespace: systemNamespace, labels, ownerReferences: controlledBy(revision) },
    type: `${GROUP}/object-data`,
    immutable: true,
    data: Object.fromEntries(objects.map(({ key, stored }) => [key, stored.toString('base64')])),
  };
  const created = await client.create<Manifest>(SECRETS, secret, { ...WRITE, metadataOnly: true }).catch(ignoring(409));
  if (created) secrets.observe(created);
}

async function prune(context: Context, history: History): Promise<void> {
  for (const revision of expiredIn(history)) {
    const names = entriesOf(revision).map(({ ref }) => ref?.name);
    const unowned = context.unownedSecretsOf(ownerNameOf(revision) ?? '');
    await deleteSecrets(
      context.client,
      unowned.filter(({ metadata }) => names.includes(metadata.name)),
    );
    await deleteRevision(context.client, revision);
  }
}

/** A restore makes the recorded revision again, under its own name. Any other draft comes after it. */
function firstFreeNumber(extension: ClusterExtension, { cause }: Publication): number {
  const recorded = extension.status?.install ? undefined : installedRecord(extension)?.revision;
  return recorded ? recorded + Number(cause !== 'restore') : 1;
}

/**
 * The revision is created before its Secrets, so that they are born with an owner and can never leak. If the process
 * dies in between, the next pass renders the same content and stores what is missing.
 */
export async function publish(
  context: Context,
  extension: ClusterExtension,
  history: History,
  publication: Publication,
): Promise<void> {
  const { client, revisions, contents, systemNamespace } = context;
  const { phases, annotations } = publication;
  const existing = isPublished(history, publication) ? history.newest : undefined;
  const next = nextRevisionOf(extension, history, firstFreeNumber(extension, publication));
  const secrets = intoSecrets(existing?.metadata.name ?? next.name, phases);

  const key = ownerKey(shortened(extension.metadata.name));
  contents.publishing.add(key);
  try {
    const wanted = newRevision(extension, next, {
      annotations,
      migrated: publication.cause === 'adopt',
      phases: referencePhases(phases, secrets, systemNamespace),
    });
    const revision = existing ?? revisions.observe(await client.create<ClusterObjectSet>(REVISIONS, wanted, WRITE));
    await mapBounded(secrets, 3, (secret) => storeSecret(context, revision, secret));
    if (existing) await amend(context, extension, { revision: existing, annotations });
    else contents.prime(revision, contentOf(revision, phases));
  } finally {
    contents.publishing.delete(key);
    context.wakeRollout(key);
  }
  if (!existing) await prune(context, history);
}
