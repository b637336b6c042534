// An object that a revision made stays its own, whatever happens to its labels and owner references.
import { beforeAll, describe, expect, test } from 'vitest';
import { useCluster, type Live } from '../support/cluster.ts';
import { P, configMap } from '../support/extensions.ts';
import { type Operator, deadWebhook, ownerReferenceTo, useOperators, whileDown } from '../support/operators.ts';

const cluster = useCluster();
const operator = useOperators(cluster);

const WEBHOOK = 'ValidatingWebhookConfiguration';

function equipped(name: string) {
  const release = {
    fields: ['a'],
    manifests: [configMap('settings', { a: 'ours' })],
    webhooks: [deadWebhook(`${name}.example.com`, 'memos')],
  };
  return operator(name, release, release);
}

const objectsOf = (op: Operator) =>
  [
    ['crd', op.crdName],
    ['ConfigMap', 'settings'],
    [WEBHOOK, op.webhookName],
  ] as const;

const uidsOf = (op: Operator) => Promise.all(objectsOf(op).map(([kind, name]) => op.uid(kind, name)));

/** As an operator does that writes its own copy over the object. */
async function stripMarks(op: Operator) {
  const strip = ({ metadata }: Live) => (metadata.labels = metadata.annotations = metadata.ownerReferences = undefined);
  for (const [kind, name] of objectsOf(op)) await op.edit(kind, name, strip, 'operator');
}

async function reparentWebhook(op: Operator) {
  const owner = { ...ownerReferenceTo(await op.get('Namespace')), controller: true };
  await op.edit(WEBHOOK, op.webhookName, ({ metadata }) => (metadata.ownerReferences = [owner]), 'operator');
}

async function installWithData(op: Operator) {
  await op.install();
  await op.addNote({ a: 'precious' });
  return uidsOf(op);
}

async function expectUpgradeInPlace(op: Operator, uids: unknown) {
  await op.upgrade('2.0.0');
  expect(await uidsOf(op)).toEqual(uids);
  for (const [kind, name] of objectsOf(op))
    expect((await op.get(kind, name)).metadata.labels[`${P}/owner-name`]).toBe(op.name);
}

async function expectOnlyDataLeft(op: Operator) {
  await op.gone('ClusterExtension');
  await Promise.all([op.gone(WEBHOOK, op.webhookName), op.gone('ConfigMap', 'settings')]);
  expect((await op.note()).spec).toEqual({ a: 'precious' });
}

describe.concurrent('while Davit runs', () => {
  test.for([
    { what: 'lost all their marks', op: equipped('stripped'), tamper: stripMarks },
    { what: 'got another controller', op: equipped('reparented'), tamper: reparentWebhook },
  ])('objects that $what are upgraded and uninstalled', async ({ op, tamper }) => {
    const uids = await installWithData(op);
    await tamper(op);
    await expectUpgradeInPlace(op, uids);
    await tamper(op);
    await op.uninstall();
    await expectOnlyDataLeft(op);
  });

  test.for([
    { kind: 'Deployment', op: equipped('dependent') },
    { kind: 'ClusterRole', op: equipped('collectable') },
  ])('a CRD that was made the dependent of its $kind outlives the uninstall', async ({ kind, op }) => {
    await installWithData(op);
    const ownerReferences = [ownerReferenceTo((await op.labelled(kind))[0])];
    await op.edit('crd', op.crdName, ({ metadata }) => (metadata.ownerReferences = ownerReferences), 'operator');
    await cluster.apply(configMap('canary', {}, { namespace: op.namespace, ownerReferences }));
    await op.uninstall();
    // The garbage collector has now been over that owner's dependents.
    await op.gone('ConfigMap', 'canary');
    await expectOnlyDataLeft(op);
    expect((await op.get('crd', op.crdName)).metadata.deletionTimestamp).toBeUndefined();
  });
});

describe('while Davit is down', () => {
  const [upgraded, deleted, usurped] = [equipped('upgraded'), equipped('deleted'), equipped('usurped')];
  let uids: unknown;

  beforeAll(async () => {
    [uids] = await Promise.all([upgraded, deleted, usurped].map(installWithData));
    await whileDown(cluster, async () => {
      await Promise.all([upgraded, deleted].map(stripMarks));
      await reparentWebhook(upgraded);
      await cluster.kubectl('delete', 'clusterextension/deleted', '--wait=false');
      await usurped.kubectl('delete', 'configmap', 'settings');
      await usurped.kubectl('create', 'configmap', 'settings', '--from-literal=a=theirs');
    });
  });

  test.concurrent('objects that lose their marks are still upgraded', () => expectUpgradeInPlace(upgraded, uids));

  test.concurrent('objects that lose their marks are still uninstalled', () => expectOnlyDataLeft(deleted));

  test.concurrent("a stranger's new object of the same name is a collision, and is never touched", async () => {
    await usurped.fails('ObjectCollision', 'settings');
    await usurped.uninstall();
    await usurped.gone('Deployment');
    const { data, metadata } = await usurped.get('ConfigMap', 'settings');
    expect([data, metadata.labels, metadata.ownerReferences]).toEqual([{ a: 'theirs' }, undefined, undefined]);
  });
});
