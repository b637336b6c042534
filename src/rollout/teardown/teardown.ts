// Removes what some revisions hold, in reverse order. It goes by what is in the cluster, not by stored manifests, so it
// cannot touch another owner's object, and it works when the revision's Secrets are lost.
import type { CrdPolicy } from '../../../api/cluster-extension.ts';
import { isCrd } from '../../../api/object.ts';
import type { Crd } from '../../crd/types.ts';
import { hasCode, ignoring } from '../../kube/api-error.ts';
import { CRDS } from '../../kube/resources.ts';
import { mapBounded } from '../../util/concurrency.ts';
import { conversionService } from '../crds/conversion.ts';
import { deleteResources, removeCrd, retireConversion, rewriteStored, type Clients } from './crds.ts';
import { isMetadataOnly, type LiveObjects } from '../live-objects.ts';
import { describe, type LiveObject } from '../live.ts';
import type { Kind } from '../../revision/phases.ts';

interface Teardown extends Clients {
  objects: LiveObjects;
  /** The kinds to look through. */
  kinds: Kind[];
  isHeld: (live: LiveObject) => boolean;
  /** The UIDs that are leaving; objects that stay lose their references to them. */
  leaving: Set<string>;
  /** Another active revision declares it, and will take it over. */
  isWanted: (live: LiveObject) => boolean;
  rankOf: (live: LiveObject) => number;
  /** Absent for a hand-written revision, whose CRDs are objects like any other. */
  crds?: { policy: CrdPolicy; packageName?: string; onKept: (name: string) => void; onGuarded: (name: string) => void };
}

/** What is still awaited, worded to follow "waiting for". */
export type Waiting = string | undefined;

const AT_ONCE = 6;

async function withCrd<T>(
  { client }: Teardown,
  live: LiveObject,
  use: (crd: Crd) => Promise<T>,
): Promise<T | undefined> {
  const crd = await client.get<Crd>(CRDS, live.metadata);
  // A different version may have a different holder; its event starts another pass.
  return crd && crd.metadata.resourceVersion === live.metadata.resourceVersion ? use(crd) : undefined;
}

/** The steps that need the operator, so they come before anything is removed. */
async function whileOperatorRuns(teardown: Teardown, crds: LiveObject[], policy: CrdPolicy): Promise<Waiting> {
  const changed = 'a CRD that has just changed';
  if (policy === 'Delete') {
    const left = await mapBounded(crds, AT_ONCE, (live) =>
      withCrd(teardown, live, async (crd) => {
        const name = await deleteResources(teardown, crd).catch(async (error: unknown) => {
          if (!hasCode(error, 429, 500) || crd.spec.conversion?.strategy !== 'Webhook') throw error;
          return deleteResources(teardown, await retireConversion(teardown, crd, false));
        });
        return name ? `${crd.spec.names.kind} ${name} to be deleted; its finalizers must finish` : '';
      }),
    );
    const message = left.find(Boolean);
    if (message) return message;
    if (left.includes(undefined)) return changed;
  }
  const retired = await mapBounded(crds, AT_ONCE, (live) =>
    withCrd(teardown, live, async (crd) => {
      if (!conversionService(crd.spec)) return true;
      const isWhole = await rewriteStored(teardown, crd);
      await retireConversion(teardown, crd, !isWhole);
      if (!isWhole) teardown.crds?.onGuarded(crd.metadata.name);
      return false;
    }),
  );
  return retired.every(Boolean) ? undefined : changed;
}

async function remove(teardown: Teardown, live: LiveObject): Promise<void> {
  const { resource, metadata } = live;
  if (metadata.deletionTimestamp) return;
  const { crds } = teardown;
  if (!crds || !isCrd(resource))
    return teardown
      .writer()
      .delete(resource, metadata, { uid: metadata.uid, resourceVersion: metadata.resourceVersion });
  if (await withCrd(teardown, live, (crd) => removeCrd(teardown, crd, crds.policy, crds.packageName)))
    crds.onKept(metadata.name);
}

async function disown(
  { writer, objects, leaving }: Teardown,
  { resource, metadata, owners }: LiveObject,
): Promise<void> {
  const patch = {
    resourceVersion: metadata.resourceVersion,
    ownerReferences: owners.filter(({ uid }) => !leaving.has(uid)),
  };
  objects.observe(
    resource,
    await writer().mergePatch(resource, metadata, { metadata: patch }, { metadataOnly: isMetadataOnly(resource) }),
  );
}

/** Goes as far as it can without waiting. The caller calls again until nothing is awaited. */
export async function tearDown(teardown: Teardown): Promise<Waiting> {
  const { client, objects, leaving, isHeld, isWanted, rankOf } = teardown;
  await mapBounded(teardown.kinds, AT_ONCE, async ({ apiVersion, kind }) => {
    const resource = await client.discovery.find(apiVersion, kind);
    if (resource) await objects.watch(resource);
  });
  // A conflict or a missing object means that a newer event is on its way.
  const each = (
    targets: LiveObject[],
    act: (teardown: Teardown, live: LiveObject) => Promise<void>,
  ): Promise<unknown> => mapBounded(targets, AT_ONCE, (live) => act(teardown, live).catch(ignoring(404, 409)));

  const held = objects.filter(isHeld);
  const doomed = held.filter((live) => !isWanted(live));
  const crds = doomed.filter((live) => isCrd(live.resource) && !live.metadata.deletionTimestamp);
  if (teardown.crds && crds.length > 0) {
    const waiting = await whileOperatorRuns(teardown, crds, teardown.crds.policy);
    if (waiting) return waiting;
  }

  for (const rank of [...new Set(doomed.map(rankOf))].sort((a, b) => b - a)) {
    const phase = doomed.filter((live) => rankOf(live) === rank);
    await each(phase, remove);
    const left = await mapBounded(phase, AT_ONCE, ({ resource, metadata }) => objects.fetch(resource, metadata));
    const lingering = left.find((live) => live && isHeld(live));
    if (lingering) return `${describe(lingering.resource, lingering.metadata)} to be deleted`;
  }

  const isReferring = (live: LiveObject): boolean =>
    !isHeld(live) && !live.metadata.deletionTimestamp && live.owners.some(({ uid }) => leaving.has(uid));
  await each(
    objects.filter((live) => live.holder !== undefined && isReferring(live)),
    disown,
  );
  const wanted = held.find(isWanted);
  return wanted && `another revision to take over ${describe(wanted.resource, wanted.metadata)}`;
}
