// Makes an extension's newest revision hold certain objects: by a new revision, or by a patch if it has them already.
import type { ClusterExtension } from '../../../api/cluster-extension.ts';
import type { ClusterObjectSet } from '../../../api/cluster-object-set.ts';
import { Finalizer, GROUP, Label } from '../../../api/keys.ts';
import type { Manifest } from '../../../api/object.ts';
import { REVISIONS } from '../../../api/resources.ts';
import { isActive, isMigrated, shortened, type History } from '../../revision/history.ts';
import { controlledBy, newRevision, nextRevisionOf, type Annotations } from '../../revision/build.ts';
import { ignoring } from '../../kube/api-error.ts';
import { SECRETS } from '../../kube/resources.ts';
import { contentOf } from '../../revision/content.ts';
import {
  hasContent,
  intoSecrets,
  referencePhases,
  type PackedPhases,
  type PackedSecret,
} from '../../revision/packing.ts';
import { mapBounded } from '../../util/concurrency.ts';
import { ownerKey, type Context } from '../context.ts';

export interface Publication {
  phases: PackedPhases;
  annotations: Annotations;
  migrated?: boolean;
}

const KEPT_REVISIONS = 5;
const WRITE = { fieldManager: `${GROUP}/clusterextension-controller` };

export const isPublished = ({ newest }: History, { phases, migrated = false }: Publication): boolean =>
  !!newest && isMigrated(newest) === migrated && hasContent(newest.spec.phases, phases);

/** Brings the mutable parts of a revision in line with its extension. An undefined annotation is removed. */
export async function amend(
  { client, revisions }: Context,
  extension: ClusterExtension,
  revision: ClusterObjectSet,
  annotations: Annotations,
): Promise<void> {
  const { metadata, spec } = revision;
  const changed = Object.entries(annotations).filter(([key, value]) => metadata.annotations?.[key] !== value);
  const deadline = isActive(revision) ? extension.spec.progressDeadlineMinutes : spec.progressDeadlineMinutes;
  const isOwned = metadata.ownerReferences?.some(({ uid }) => uid === extension.metadata.uid);
  if (changed.length === 0 && deadline === spec.progressDeadlineMinutes && isOwned) return;
  const patch = {
    metadata: {
      uid: metadata.uid,
      annotations: Object.fromEntries(changed.map(([key, value]) => [key, value ?? null])),
      ownerReferences: isOwned ? undefined : controlledBy(extension),
    },
    spec: { progressDeadlineMinutes: deadline ?? null },
  };
  revisions.observe(await client.mergePatch<ClusterObjectSet>(REVISIONS, metadata, patch, WRITE));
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

async function prune({ client }: Context, { all }: History): Promise<void> {
  const finished = all
    .slice(0, -KEPT_REVISIONS)
    .filter((revision) => !isActive(revision) && !revision.metadata.finalizers?.includes(Finalizer.teardown));
  for (const { metadata } of finished) await client.delete(REVISIONS, metadata, { uid: metadata.uid });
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
  const next = nextRevisionOf(extension, history);
  const secrets = intoSecrets(existing?.metadata.name ?? next.name, phases);

  const key = ownerKey(shortened(extension.metadata.name));
  contents.publishing.add(key);
  try {
    const wanted = newRevision(extension, next, {
      ...publication,
      phases: referencePhases(phases, secrets, systemNamespace),
    });
    const revision = existing ?? revisions.observe(await client.create<ClusterObjectSet>(REVISIONS, wanted, WRITE));
    await mapBounded(secrets, 3, (secret) => storeSecret(context, revision, secret));
    if (existing) await amend(context, extension, existing, annotations);
    else contents.prime(revision, contentOf(revision, phases));
  } finally {
    contents.publishing.delete(key);
    context.wakeRollout(key);
  }
  if (!existing) await prune(context, history);
}
