// The cluster as it would be with the rest of the input applied, which is what an extension's needs are held against.
import type { ClusterObjectSet } from '../../api/cluster-object-set.ts';
import { Label } from '../../api/keys.ts';
import { isCrd, type Manifest } from '../../api/object.ts';
import { shortened } from '../revision/history.ts';
import { installedBundles } from '../install/installed-bundles.ts';
import { unmetPrerequisites, type ClusterFacts } from '../install/draft.ts';
import type { Resource } from '../kube/resources.ts';
import { objectsIn, textOf } from '../rbac/roles.ts';
import { valueAt } from '../util/json.ts';
import type { Baseline } from './baseline.ts';
import type { Route } from './route.ts';
import type { Hop } from './hops.ts';
import type { PlanContext } from './context.ts';

export interface ExtensionPath {
  baseline: Baseline;
  route: Route;
  steps: Hop[];
}

export const finalObjects = ({ steps }: ExtensionPath): Manifest[] | undefined => steps.at(-1)?.objects;

export const apisOf = (objects: Manifest[]): Resource[] =>
  objects.filter(isCrd).flatMap(({ spec }) =>
    objectsIn(valueAt(spec, ['versions']))
      .filter(({ served }) => served)
      .map(({ name }) => ({
        apiVersion: `${textOf(valueAt(spec, ['group']))}/${textOf(name)}`,
        kind: textOf(valueAt(spec, ['names', 'kind'])),
        plural: textOf(valueAt(spec, ['names', 'plural'])),
        namespaced: valueAt(spec, ['scope']) === 'Namespaced',
      })),
  );

export const apiIn = (apis: Resource[], apiVersion: string, kind: string): Resource | undefined =>
  apis.find((api) => api.apiVersion === apiVersion && api.kind === kind);

/** `done` are the extensions of the input that count as rolled out. */
export function factsAfter(
  { client, catalogs, input }: PlanContext,
  revisions: ClusterObjectSet[],
  done: ExtensionPath[],
): ClusterFacts {
  const coming = apisOf([...input.others, ...done.flatMap((draft) => finalObjects(draft) ?? [])]);
  const replaced = done.map(({ baseline }) => shortened(baseline.extension.metadata.name));
  const staying = revisions.filter(({ metadata }) => !replaced.includes(metadata.labels?.[Label.ownerName] ?? ''));
  const planned = done.flatMap(({ baseline, steps }) =>
    steps.slice(-1).map(({ target: { version }, properties }) => ({
      packageName: baseline.extension.spec.source.catalog.packageName,
      version,
      properties,
    })),
  );
  return {
    findApi: async (apiVersion, kind) => apiIn(coming, apiVersion, kind) ?? client?.discovery.find(apiVersion, kind),
    serverVersion: async () => (await client?.discovery.serverVersion()) ?? '',
    installedBundles: async () => [...(await installedBundles(staying, (name) => catalogs.offering(name))), ...planned],
    providersOf: (group, version, kind) => catalogs.providersOf({ group, version, kind }),
  };
}

/**
 * The extensions that would get past their dependencies. One that waits goes on once another is there, so the order of
 * the input does not matter, but two that need each other never start.
 */
export async function unblocked(
  context: PlanContext,
  revisions: ClusterObjectSet[],
  drafts: ExtensionPath[],
): Promise<ExtensionPath[]> {
  const done: ExtensionPath[] = [];
  const canGo = async ({ steps }: ExtensionPath): Promise<boolean> => {
    const facts = factsAfter(context, revisions, done);
    for (const { needs } of steps)
      if (needs && (await unmetPrerequisites({ properties: needs.properties }, facts).catch(() => true))) return false;
    return true;
  };
  const rendered = drafts.filter(finalObjects);
  if (!context.client || rendered.length < 2) return rendered;
  for (let known = -1; known < done.length;) {
    known = done.length;
    for (const draft of rendered) if (!done.includes(draft) && (await canGo(draft))) done.push(draft);
  }
  return done;
}
