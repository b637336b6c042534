// Past the deadline a rollback happens, whatever else is missing or waiting.
import { describe, expect, test } from 'vitest';
import { DENIAL, deny } from '../support/admission.ts';
import { conditionOf, useCluster, type Live } from '../support/cluster.ts';
import { configMap, inline } from '../support/extensions.ts';
import { BAD_IMAGE, type Operator, becomes, specFieldsOf, useOperators } from '../support/operators.ts';

const cluster = useCluster({ controller: ['--default-progress-deadline=3s'] });
const operator = useOperators(cluster);

const broken = { image: BAD_IMAGE };
const settings = (value: string) => ({ manifests: [configMap('settings', { value })] });

// Each test sets its scene under a long deadline, and then falls back on the controller's short one.
const patient = { progressDeadlineMinutes: 10, upgrade: { onFailure: 'Rollback' } };
const impatient = { progressDeadlineMinutes: null };

async function stickOnBadImage(op: Operator) {
  await op.install(patient);
  await op.ask('2.0.0');
  await op.runs(BAD_IMAGE);
}

async function expectRolledBack(op: Operator) {
  await op.runs(op.imageOf('1.0.0'));
  await op.fails('RolledBack');
  const live = await op.is('Available', 'True');
  expect([live.status.install.bundle.version, conditionOf(live, 'Ready').status]).toEqual(['1.0.0', 'False']);
}

function freezeSettings(op: Operator) {
  const trial = () => op.kubectl('patch', 'configmap/settings', '-p', '{"data":{"value":"trial"}}', '--dry-run=server');
  return deny(
    cluster,
    { namespaces: [op.namespace], resource: 'configmaps', operations: ['UPDATE'], trial },
    "object.metadata.name == 'settings' && object.data != oldObject.data",
  );
}

describe.concurrent('a rollback', () => {
  const unstored = operator('unstored', settings('1'), { ...broken, ...settings('2') });
  test('needs no stored Secrets', async () => {
    await stickOnBadImage(unstored);
    await unstored.deleteStoredSecrets();
    await unstored.change(impatient);
    await expectRolledBack(unstored);
    expect((await unstored.get('ConfigMap', 'settings')).data).toEqual({ value: '1' });
  });

  const bereft = operator('bereft', {}, broken);
  test('needs no good revision', async () => {
    await stickOnBadImage(bereft);
    await cluster.kubectl('delete', 'clusterobjectset', 'bereft-1', '--cascade=orphan');
    await bereft.change(impatient);
    await expectRolledBack(bereft);
  });

  const misconfigured = operator('misconfigured', {});
  test('brings the last good configuration back without them', async () => {
    const mode = (value: string) => inline({ deploymentConfig: { env: [{ name: 'MODE', value }] } });
    cluster.hold((pod: Live) => pod.spec.containers[0].env?.[0].value === 'bad');
    await misconfigured.install({ ...patient, ...mode('good') });
    await misconfigured.change(mode('bad'));
    await cluster.waitFor('ClusterObjectSet', 'misconfigured-2', 'Available', {
      message: expect.stringContaining('Deployment'),
    });
    await misconfigured.deleteStoredSecrets();
    await misconfigured.change(impatient);
    await expectRolledBack(misconfigured);
    expect((await misconfigured.container()).env).toEqual([{ name: 'MODE', value: 'good' }]);
  });

  const unlisted = operator('unlisted');
  test('needs no catalog', async () => {
    await unlisted.offer({}, broken);
    await stickOnBadImage(unlisted);
    await cluster.kubectl('delete', 'clustercatalog', 'unlisted');
    await unlisted.change(impatient);
    await unlisted.runs(unlisted.imageOf('1.0.0'));
    expect((await unlisted.is('Available', 'True')).status.install.bundle.version).toBe('1.0.0');
  });

  const dependencies = [{ type: 'olm.package', value: { packageName: 'absent', version: '>=1.0.0' } }];
  const overtaken = operator(
    'overtaken',
    {},
    { ...broken, replaces: '1.0.0' },
    { dependencies, replaces: '2.0.0', skips: ['1.0.0'] },
  );
  test('does not wait for a newer bundle that is blocked', async () => {
    await stickOnBadImage(overtaken);
    await overtaken.ask('3.0.0');
    await overtaken.fails('DependenciesUnmet', 'absent');
    await overtaken.change(impatient);
    await overtaken.runs(overtaken.imageOf('1.0.0'));
    expect((await overtaken.is('Available', 'True')).status.install.bundle.version).toBe('1.0.0');
  });

  const refused = operator('refused', settings('1'), settings('2'));
  test('ends an upgrade that was refused before its Deployment', async () => {
    await refused.install(patient);
    await freezeSettings(refused);
    await refused.ask('2.0.0');
    await refused.fails('ObjectRefused', DENIAL);
    await refused.change(impatient);
    await expectRolledBack(refused);
  });

  const obstructed = operator('obstructed', settings('1'), { ...broken, ...settings('2') });
  test('restores the Deployment though one of its own earlier phases is refused', async () => {
    await stickOnBadImage(obstructed);
    const lift = await freezeSettings(obstructed);
    await obstructed.change(impatient);
    await obstructed.runs(obstructed.imageOf('1.0.0'));
    await lift();
    await expectRolledBack(obstructed);
    await becomes(async () => (await obstructed.get('ConfigMap', 'settings')).data, { value: '1' });
  });

  const widened = operator('widened', { fields: ['a'] }, { ...broken, fields: ['a'] });
  test('leaves a CRD that someone has widened', async () => {
    await stickOnBadImage(widened);
    await widened.widenCrd('b');
    const history = await widened.history('crd', widened.crdName);
    await widened.settle();
    await widened.change(impatient);
    await expectRolledBack(widened);
    for (const crd of await history()) expect(specFieldsOf(crd)).toHaveProperty('b');
  });
});
