// Where each object would land: whether its API is served, and who has its name.
import { identityOf, type Manifest } from '../../api/object.ts';
import { isActive, shortened } from '../revision/history.ts';
import type { ClusterFacts } from '../install/draft.ts';
import type { Client } from '../kube/client.ts';
import { summarise } from '../rollout/live.ts';
import { claimOn, describeCollision, type Claimant } from '../rollout/ownership.ts';
import { mapBounded } from '../util/concurrency.ts';
import { messageOf } from '../util/errors.ts';
import type { Baseline } from './baseline.ts';
import { apiIn, apisOf, finalObjects, type ExtensionPath } from './cluster-facts.ts';

type Place = { kind: 'free' | 'ours' | 'unserved' } | { kind: 'taken' | 'unknown'; why: string };

export type Places = (object: Manifest) => Place;

const placeKey = (object: Manifest): string => `${object.apiVersion} ${identityOf(object)}`;

function claimantOf({ extension, previous, history }: Baseline): Claimant {
  const { metadata, spec } = extension;
  return {
    uid: '',
    number: Infinity,
    siblings: new Map(
      history.all.map((it) => [it.metadata.uid ?? '-', { number: it.spec.revision, active: isActive(it) }]),
    ),
    extension: {
      ownerName: shortened(metadata.name),
      packageName: spec.source.catalog.packageName,
      uid: previous?.metadata.uid,
    },
  };
}

/** The objects that something else in the input brings too. */
function rivalsOf(earlier: ExtensionPath[], others: Manifest[]): Map<string, string> {
  const shipped = earlier.flatMap((draft) => {
    const why = `is also shipped by ClusterExtension "${draft.baseline.extension.metadata.name}" of the input`;
    return (finalObjects(draft) ?? []).map((object) => [identityOf(object), why] as const);
  });
  return new Map([...others.map((object) => [identityOf(object), 'is also in the input'] as const), ...shipped]);
}

export async function placesFor(
  { baseline, steps }: ExtensionPath,
  {
    client,
    facts,
    earlier,
    others,
  }: { client?: Client; facts: ClusterFacts; earlier: ExtensionPath[]; others: Manifest[] },
): Promise<Places> {
  const objects = [baseline.installed ?? [], baseline.rolling, ...steps.map((step) => step.objects ?? [])].flat();
  const [own, rivals, me] = [apisOf(objects), rivalsOf(earlier, others), claimantOf(baseline)];

  const locate = async (object: Manifest): Promise<Place> => {
    const rival = rivals.get(identityOf(object));
    const vacant: Place = rival ? { kind: 'taken', why: rival } : { kind: 'free' };
    if (!client) return vacant;
    const { apiVersion, kind, metadata } = object;
    const resource = apiIn(own, apiVersion, kind) ?? (await facts.findApi(apiVersion, kind));
    if (!resource) return { kind: 'unserved' };
    const found = await client.get(resource, metadata, { metadataOnly: true });
    if (!found) return vacant;
    const live = summarise(resource, found);
    return claimOn(live, me, 'Prevent') === 'collision'
      ? { kind: 'taken', why: describeCollision(live) }
      : { kind: 'ours' };
  };

  const distinct = [...new Map(objects.map((object) => [placeKey(object), object]))];
  const places = new Map(
    await mapBounded(distinct, 8, async ([key, object]) => {
      const place = await locate(object).catch((error: unknown): Place => ({ kind: 'unknown', why: messageOf(error) }));
      return [key, place] as const;
    }),
  );
  return (object) => places.get(placeKey(object)) ?? { kind: 'free' };
}
