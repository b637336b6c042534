// ClusterObjectSets written by hand.
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { API_VERSION } from '../../api/keys.ts';
import { conditionOf, useCluster, type Live } from '../support/cluster.ts';
import { P, configMap, extensionTools } from '../support/extensions.ts';

const cluster = useCluster();
const { gone, patch } = extensionTools(cluster);

const map = (name: string, data = {}, metadata = {}) => configMap(name, data, { namespace: 'default', ...metadata });
const objectSet = (name: string, phases: object[][], spec: object = {}, owner?: string) => ({
  apiVersion: API_VERSION,
  kind: 'ClusterObjectSet',
  metadata: { name, labels: owner ? { [`${P}/owner-name`]: owner } : {} },
  spec: {
    lifecycleState: 'Active',
    revision: 1,
    collisionProtection: 'Prevent',
    phases: phases.map((entries, index) => ({
      name: `p${index}`,
      objects: entries.map((entry) => ('kind' in entry ? { object: entry } : entry)),
    })),
    ...spec,
  },
});
const says = (name: string, reason: string, message = '', type = 'Progressing') =>
  cluster.waitFor('ClusterObjectSet', name, type, { reason, message: expect.stringContaining(message) });
const secret = (name: string, content: Buffer | string, immutable = true) => ({
  apiVersion: 'v1',
  kind: 'Secret',
  metadata: { name, namespace: 'default' },
  immutable,
  data: { key: Buffer.from(content).toString('base64') },
});
const ref = (name: string) => ({ ref: { name, namespace: 'default', key: 'key' } });

test('custom probes hold the next phase back', async () => {
  const selector = { type: 'Label', label: { matchLabels: { gate: 'yes' } } };
  const progressionProbes = [
    { selector, assertions: [{ type: 'FieldValue', fieldValue: { fieldPath: 'data.state', value: 'open' } }] },
  ];
  await cluster.apply(
    objectSet('gated', [[map('gate', {}, { labels: { gate: 'yes' } })], [map('behind')]], { progressionProbes }),
  );
  await says('gated', 'ProbeFailure', 'Object ConfigMap.v1 default/gate: missing key: "data.state"', 'Available');
  await patch('configmap', 'gate', { data: { state: 'shut' } });
  await says('gated', 'ProbeFailure', 'value at key "data.state" != "open"; expected: "open" got: "shut"', 'Available');
  expect(await cluster.get('ConfigMap', 'behind')).toBeUndefined();
  await patch('configmap', 'gate', { data: { state: 'open' } });
  await says('gated', 'Succeeded');

  await patch('configmap', 'gate', { data: { state: 'shut' } });
  expect(conditionOf(await says('gated', 'RollingOut'), 'Succeeded').status).toBe('True');
  await cluster.kubectl('delete', 'configmap/behind', '--wait=false');
  await expect.poll(() => cluster.get('ConfigMap', 'behind')).toBeDefined();

  await patch('clusterobjectset', 'gated', { spec: { lifecycleState: 'Archived' } });
  await says('gated', 'Archived');
  await Promise.all([gone('ConfigMap', 'gate'), gone('ConfigMap', 'behind')]);
});

test.each([
  ['Prevent', false, false],
  ['IfNoController', false, true],
  ['IfNoController', true, false],
  ['None', true, true],
])('protection %s, on an object with a controller: %s; adopts: %s', async (collisionProtection, controlled, adopts) => {
  const name = `${collisionProtection.toLowerCase()}-${controlled}`;
  const { uid } = (await cluster.get('Namespace', 'default')).metadata;
  const owner = { apiVersion: 'v1', kind: 'Namespace', name: 'default', uid, controller: controlled };
  await cluster.apply([
    map(name, { a: 'theirs' }, { ownerReferences: [owner] }),
    objectSet(name, [[{ object: map(name, { a: 'ours' }), collisionProtection }, map(`${name}-beside`)]]),
  ]);
  await (adopts ? says(name, 'Succeeded') : says(name, 'Retrying', 'revision object collisions in phase 0'));
  const { data, metadata } = await cluster.get('ConfigMap', name);
  expect(data.a).toBe(adopts ? 'ours' : 'theirs');
  expect(metadata.ownerReferences.find((reference: Live) => reference.uid === uid).controller).toBe(
    controlled && !adopts,
  );
  expect(await cluster.get('ConfigMap', `${name}-beside`)).toBeDefined();

  await cluster.kubectl('delete', 'clusterobjectset', name);
  expect(await cluster.get('ConfigMap', name)).toEqual(adopts ? undefined : expect.anything());
});

test('a later sibling takes objects over and archives the earlier one', async () => {
  await cluster.apply(objectSet('family-1', [[map('shared', { v: '1' }), map('only-old')]], {}, 'family'));
  await says('family-1', 'Succeeded');
  await cluster.apply(objectSet('family-2', [[map('shared', { v: '2' })]], { revision: 2 }, 'family'));
  await says('family-1', 'Archived');
  await gone('ConfigMap', 'only-old');
  expect((await cluster.get('ConfigMap', 'shared')).data).toEqual({ v: '2' });
});

test('one refusal keeps its whole phase from being written', async () => {
  await cluster.apply(objectSet('refused', [[map('innocent'), map('guilty', { 'not a key': '' })]]));
  await says('refused', 'Retrying', 'default/guilty');
  expect(await cluster.get('ConfigMap', 'innocent')).toBeUndefined();
});

test('duplicates and server-set metadata are named', async () => {
  await cluster.apply(objectSet('invalid', [[map('twin')], [map('twin', {}, { finalizers: ['a/b'] })]]));
  await says(
    'invalid',
    'Retrying',
    'revision validation error: ConfigMap default/twin: duplicate object; ConfigMap default/twin: metadata.finalizers must not be set',
  );
});

test('Secrets must exist, be immutable and keep their content', async () => {
  const content = JSON.stringify(map('from-secret', { v: '1' }), null, 2);
  const replace = async (next: object) => {
    await cluster.kubectl('delete', 'secret/source', '--ignore-not-found');
    await cluster.apply(next);
    await cluster.kubectl('annotate', 'clusterobjectset/referring', '--overwrite', `touched=${Math.random()}`);
  };
  await cluster.apply(objectSet('referring', [[ref('source')]]));
  await says('referring', 'Retrying', 'Secret default/source');
  await replace(secret('source', content, false));
  await says(
    'referring',
    'Blocked',
    'the following secrets are not immutable (referenced secrets must have immutable set to true): default/source',
  );
  await replace(secret('source', gzipSync(content)));
  await says('referring', 'Succeeded');
  await replace(secret('source', content.replace('"1"', '"2"')));
  await says('referring', 'Blocked', 'resolved content of 1 phase(s) has changed: phase "p0"');
  expect((await cluster.get('ConfigMap', 'from-secret')).data).toEqual({ v: '1' });
  await replace(secret('source', content));
  await says('referring', 'Succeeded');

  await cluster.kubectl('delete', 'secret/source');
  await patch('clusterobjectset', 'referring', { spec: { lifecycleState: 'Archived' } });
  await gone('ConfigMap', 'from-secret');
});

test('a Secret that inflates past the limit is refused', async () => {
  await cluster.apply([secret('bomb', gzipSync(Buffer.alloc(50 << 20, ' '))), objectSet('bomb', [[ref('bomb')]])]);
  await says('bomb', 'Retrying', 'cannot be inflated within 10 MiB');
});
