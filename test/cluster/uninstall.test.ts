import { beforeAll, expect, test } from 'vitest';
import { testCrd } from '../support/bundles.ts';
import { conditionOf, extension, useCluster } from '../support/cluster.ts';
import { P, configMap, crdName, customResource, extensionTools } from '../support/extensions.ts';

const cluster = useCluster({ audit: true });
const { install, progressing, gone, revisions, patch, writes, ready } = extensionTools(cluster);

const CASCADES = ['background', 'foreground'];
const title = (text: string) => text[0]!.toUpperCase() + text.slice(1);
const crd = (kind: string) => cluster.get('crd', crdName(kind));
const deleting = { uninstall: { crds: 'Delete' } };

beforeAll(() =>
  cluster.publish('main', [
    ...CASCADES.flatMap((name) => [
      {
        package: name,
        crds: [testCrd(`${title(name)}used`), testCrd(`${title(name)}idle`)],
        manifests: [configMap(name)],
      },
      { package: `purge-${name}`, crds: [testCrd(`Purged${name}`)] },
    ]),
    { package: 'keep', crds: [testCrd('Keep')] },
    { package: 'orphan', crds: [testCrd('Orphan')], manifests: [configMap('orphan')] },
    { package: 'away', crds: [testCrd('Away')] },
    { package: 'twice', crds: [testCrd('Twice')] },
    { package: 'thief', crds: [testCrd('Keep')] },
    { package: 'drops', crds: [testCrd('Used'), testCrd('Idle')] },
    { package: 'drops', version: '2.0.0' },
  ]),
);

test.each(CASCADES)('a %s uninstall keeps the CRDs in use, and a reinstall adopts them', async (name) => {
  const [used, idle] = [`${title(name)}used`, `${title(name)}idle`];
  await install(name);
  await cluster.apply(customResource(used, 'data', { spec: { precious: true } }));
  await cluster.kubectl('delete', 'clusterextension', name, `--cascade=${name}`);
  await Promise.all([gone('crd', crdName(idle)), gone('Deployment', name), gone('ConfigMap', name)]);
  await expect.poll(() => cluster.list('Secret', { labelSelector: `${P}/owner-name=${name}` })).toEqual([]);
  expect(await revisions(name)).toEqual([]);
  expect((await cluster.get(used, 'data')).spec).toEqual({ precious: true });

  await install(`${name}-again`, { packageName: name });
  const adopted = (await crd(used)).metadata;
  expect([adopted.labels[`${P}/owner-name`], adopted.annotations[`${P}/kept-for`]]).toEqual([
    `${name}-again`,
    undefined,
  ]);
  expect(await cluster.get(used, 'data')).toBeDefined();
});

test.each(CASCADES)(
  'with Delete, a %s uninstall removes resources while their operator still runs',
  async (cascade) => {
    const [name, kind] = [`purge-${cascade}`, `Purged${cascade}`];
    await install(name, {}, deleting);
    await cluster.apply({
      ...customResource(kind, 'slow'),
      metadata: { name: 'slow', finalizers: ['example.com/cleanup'] },
    });
    await cluster.kubectl('delete', 'clusterextension', name, `--cascade=${cascade}`, '--wait=false');
    const waiting = await progressing(name, 'Uninstalling', `${kind} default/slow`);
    expect(conditionOf(waiting, 'Ready').status).toBe('False');
    if (cascade === 'foreground')
      await expect.poll(async () => (await cluster.get('Deployment', name)).metadata.ownerReferences).toHaveLength(1);
    expect((await cluster.get('Deployment', name)).metadata.deletionTimestamp).toBeUndefined();

    const from = writes().length;
    await patch(crdName(kind), 'slow', { metadata: { finalizers: null } });
    await Promise.all([gone('ClusterExtension', name), gone('crd', crdName(kind))]);
    const deleted = writes()
      .slice(from)
      .filter((write) => write.startsWith('delete'))
      .map((write) => write.split(' ')[1]);
    expect([...new Set(deleted)]).toEqual([
      'deployments',
      'clusterrolebindings',
      'clusterroles',
      'customresourcedefinitions',
      'serviceaccounts',
      'clusterobjectsets',
    ]);
  },
);

test('Keep keeps an unused CRD, which another package cannot take', async () => {
  await install('keep', {}, { uninstall: { crds: 'Keep' } });
  await cluster.kubectl('delete', 'clusterextension/keep');
  await cluster.apply(extension('thief', {}, deleting));
  await progressing('thief', 'Retrying', 'was kept for package "keep"');
  await cluster.kubectl('delete', 'clusterextension/thief');
  expect((await crd('Keep')).metadata.deletionTimestamp).toBeUndefined();
});

test('an orphaning delete leaves every object, still repaired, for a new extension to adopt', async () => {
  await install('orphan', {}, deleting);
  const uids = async () =>
    (
      await Promise.all([
        crd('Orphan'),
        cluster.get('Deployment', 'orphan'),
        cluster.get('ClusterObjectSet', 'orphan-1'),
      ])
    ).map((object) => object?.metadata.uid);
  const before = await uids();
  await cluster.kubectl('delete', 'clusterextension/orphan', '--cascade=orphan');
  await cluster.kubectl('delete', 'configmap/orphan', '--wait=false');
  await expect.poll(() => cluster.get('ConfigMap', 'orphan')).toBeDefined();
  await install('orphan');
  expect(await uids()).toEqual(before);
  expect(await revisions('orphan')).toHaveLength(1);
});

test('so does one that the garbage collector finishes while Davit is down', async () => {
  await install('away', {}, deleting);
  await cluster.controller.stop();
  await cluster.kubectl('delete', 'clusterextension/away', '--cascade=orphan', '--wait=false');
  await expect
    .poll(async () => (await cluster.get('ClusterExtension', 'away')).metadata.finalizers)
    .not.toContain('orphan');
  cluster.controller = await cluster.startController();
  await gone('ClusterExtension', 'away');
  for (const object of [await crd('Away'), await cluster.get('Deployment', 'away')])
    expect(object.metadata.deletionTimestamp).toBeUndefined();
});

test('a package installed twice collides, and deleting the second harms nothing', async () => {
  await install('twice');
  await cluster.kubectl('create', 'namespace', 'second');
  await cluster.apply(extension('second', { packageName: 'twice' }, { namespace: 'second', ...deleting }));
  await progressing(
    'second',
    'Retrying',
    /revision object collisions in phase 1.*belongs to ClusterExtension "twice"/s,
  );
  const { resourceVersion } = (await crd('Twice')).metadata;
  await cluster.kubectl('delete', 'clusterextension/second');
  await gone('ServiceAccount', 'twice', 'second');
  expect((await crd('Twice')).metadata.resourceVersion).toBe(resourceVersion);
  await ready('twice');
});

test('an upgrade that drops CRDs keeps the one in use', async () => {
  await install('drops', { version: '1.0.0' });
  await cluster.apply(customResource('Used', 'data'));
  await install('drops');
  await cluster.waitFor('ClusterObjectSet', 'drops-1', 'Progressing', { reason: 'Archived' });
  await gone('crd', crdName('Idle'));
  await cluster.kubectl('delete', 'clusterextension/drops');
  expect(await cluster.get('Used', 'data')).toBeDefined();
});
