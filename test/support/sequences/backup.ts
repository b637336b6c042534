// Backs an extension up, loses it and restores it as Velero does. Its CRD and custom resources stay where they are.
import { ignoring } from '../../../src/kube/api-error.ts';
import { pathOf } from '../../../src/kube/resources.ts';
import { KINDS, asRestored } from '../backup.ts';
import type { Live } from '../cluster.ts';
import { P } from '../extensions.ts';
import type { Action } from './generator.ts';
import { type KindName, RESOURCES } from './resources.ts';
import { type Stage, settled, until } from './stage.ts';

type Manner = Extract<Action, { do: 'restore' }>;

const SAVED = KINDS.filter((kind): kind is KindName => kind in RESOURCES && kind !== 'CustomResourceDefinition');

/** Every kind is read as of one moment, so that the invariants know what the backup holds. */
export async function backUp(stage: Stage) {
  const resourceVersion = await stage.position();
  const read = async (kind: KindName) => {
    const { namespace, ...selectors } = stage.scope(kind);
    const query = { ...selectors, resourceVersion, resourceVersionMatch: 'Exact' };
    const { items } = await stage.client.request<Live>('GET', pathOf(RESOURCES[kind], { namespace }), { query });
    return items.flatMap((item: Live) => (item.metadata.deletionTimestamp ? [] : [[kind, item]]));
  };
  stage.backup = (await Promise.all(SAVED.map(read))).flat();
  stage.history.add({ is: 'backup' }, resourceVersion + 0.5);
}

export async function uninstall(stage: Stage) {
  await stage.client.delete(RESOURCES.ClusterExtension, { name: stage.name });
  const lacking = async () => ((await stage.get('ClusterExtension')) ? ['the extension is still there'] : []);
  await settled('the uninstall does not finish', lacking, 250);
}

/** What is left of the extension besides its CRD, as `Kind name`. */
export async function remains(stage: Stage, kinds = SAVED) {
  const found = await Promise.all(kinds.map((kind) => stage.list(kind)));
  return found.flat().map(({ kind, metadata }) => `${kind} ${metadata.name}`);
}

export const deleteRemains = (stage: Stage) => Promise.all(SAVED.map((kind) => stage.delete(kind)));

/** With a new UID, and without status and owners. What exists already is skipped. */
async function putBack({ client, anonymous }: Stage, kind: KindName, saved: Live, { managers }: Manner) {
  const { metadata } = saved;
  const { labels, managedFields } = metadata;
  if (!labels?.[`${P}/owner-name`] && !managers) anonymous.add(kind);
  const { apiVersion } = RESOURCES[kind];
  const object = asRestored({ ...saved, apiVersion, kind });
  const options = { fieldManager: 'restorer' };
  const made = await client.create(RESOURCES[kind], object, options).catch(ignoring(409));
  if (made && managers)
    await client.mergePatch(RESOURCES[kind], metadata, { metadata: { managedFields } }, options).catch(ignoring(404));
}

export async function restore(stage: Stage, manner: Manner) {
  await uninstall(stage);
  await settled('the loss is not complete', () => deleteRemains(stage).then(() => remains(stage)), 250);
  stage.history.add({ is: 'restore' }, (await stage.position()) + 0.5);

  const rank = ([kind]: [KindName, Live]) =>
    manner.extensionFirst ? 0 : ['ClusterObjectSet', 'ClusterExtension'].indexOf(kind);
  async function putAllBack() {
    for (const [kind, saved] of stage.backup.toSorted((a, b) => rank(a) - rank(b))) {
      await putBack(stage, kind, saved, manner);
      // In a real restore other kinds come in between, so the controller has time to act on the extension alone.
      if (kind === 'ClusterExtension' && manner.extensionFirst && !manner.controllerDown)
        await until(() => stage.history.now.one('ClusterObjectSet'), 2000);
    }
  }
  await (manner.controllerDown ? stage.controller.kill(putAllBack) : putAllBack());
}
