// Davit starts where OLM v1 ran. The state is built here the way its two runtimes leave it.
import { gzipSync } from 'node:zlib';
import { beforeAll, expect, test } from 'vitest';
import { API_VERSION } from '../../api/keys.ts';
import { intoSecrets, pack, referencePhases } from '../../src/revision/packing.ts';
import { DEFAULT_PROBES } from '../../src/revision/phases.ts';
import { testCrd, writeBundle, type TestBundle } from '../support/bundles.ts';
import { conditionOf, extension, useCluster, type Live } from '../support/cluster.ts';
import { P, configMap, crdName, customResource, extensionTools } from '../support/extensions.ts';

const cluster = useCluster({ controller: false, audit: true });
const { ready, install, progressing, revisions, gone, patch, writes } = extensionTools(cluster);

const older = (name: string, kind: string, rest = {}): TestBundle => ({
  package: name,
  crds: [testCrd(kind)],
  container: { env: [{ name: 'OLD', value: '1' }] },
  manifests: [configMap(name, { old: '1', same: '1' })],
  ...rest,
});
const newer = (name: string, kind: string): TestBundle => ({
  package: name,
  version: '2.0.0',
  crds: [testCrd(kind)],
  manifests: [configMap(name, { same: '1' })],
});
const bundles = {
  helm: older('helm', 'Helm'),
  boxed: older('boxed', 'Boxed'),
  weak: older('weak', 'Weak'),
  doomed: older('doomed', 'Doomed'),
  hooked: older('hooked', 'Hooked', { webhooks: [{}] }),
};
const before = new Map<string, string[]>();

const controllerRef = ({ kind, metadata: { name, uid } }: Live) => [
  { apiVersion: API_VERSION, kind, name, uid, controller: true, blockOwnerDeletion: true },
];
const create = async (object: Live, fieldManager: string) =>
  cluster.client.create<Live>((await cluster.client.discovery.find(object.apiVersion, object.kind))!, object, {
    fieldManager,
  });
const ownerLabels = (name: string) => ({ [`${P}/owner-kind`]: 'ClusterExtension', [`${P}/owner-name`]: name });
const about = (name: string) => ({
  [`${P}/package-name`]: name,
  [`${P}/bundle-name`]: `${name}.v1.0.0`,
  [`${P}/bundle-version`]: '1.0.0',
  [`${P}/bundle-reference`]: '127.0.0.1:1/gone:1',
});

async function uidsOf(name: string) {
  const objects = await Promise.all(
    ['Deployment', 'ConfigMap', 'crd', 'ClusterRole'].map((kind) =>
      cluster.list(kind, { labelSelector: `${P}/owner-name=${name}` }),
    ),
  );
  return [...objects.flat(), ...(await cluster.list('Pod', { labelSelector: `app=${name}` }))].map(
    ({ metadata }) => metadata.uid,
  );
}

async function begin(bundle: TestBundle, spec = {}) {
  const name = bundle.package;
  const wanted = extension(name, { version: '1.0.0' }, spec);
  const owner = await create(
    { ...wanted, metadata: { name, finalizers: [`${P}/cleanup-unpack-cache`, `${P}/cleanup-contentmanager-cache`] } },
    'operator-controller',
  );
  const installed = {
    type: 'Installed',
    status: 'True',
    reason: 'Succeeded',
    message: '',
    lastTransitionTime: '2025-01-01T00:00:00Z',
  };
  await cluster.client.replace(
    (await cluster.resource('ClusterExtension'))!,
    { ...owner, status: { conditions: [installed] } },
    { subresource: 'status' },
  );
  const { stdout } = await cluster.davit(
    'render',
    writeBundle(cluster.scratch(), bundle),
    '--namespace',
    'default',
    '--cert-provider',
    'openshift',
    '-o',
    'json',
  );
  const objects: Live[] = JSON.parse(stdout).items;
  for (const { metadata } of objects) metadata.labels = { ...metadata.labels, ...ownerLabels(name) };
  return { name, owner, objects };
}

async function asHelm(bundle: TestBundle, spec = {}) {
  const { name, owner, objects } = await begin(bundle, spec);
  for (const object of objects) object.metadata.ownerReferences = controllerRef(owner);
  const packed = gzipSync(
    JSON.stringify({ manifest: objects.map((object) => JSON.stringify(object)).join('\n'), labels: about(name) }),
  );
  for (const object of objects)
    await create(
      {
        ...object,
        metadata: { ...object.metadata, labels: { ...object.metadata.labels, 'app.kubernetes.io/managed-by': 'Helm' } },
      },
      'operator-controller',
    );

  const secret = (secretName: string, type: string, labels: object, data: object) => ({
    apiVersion: 'v1',
    kind: 'Secret',
    type,
    data,
    metadata: { name: secretName, namespace: 'olmv1-system', labels, ownerReferences: controllerRef(owner) },
  });
  const labels = { owner: 'operator-controller', name, version: '1', status: 'deployed' };
  await create(
    secret(`${name}-rest`, 'operatorframework.io/chunk.v1', {}, { chunk: packed.subarray(100).toString('base64') }),
    'operator-controller',
  );
  await create(
    secret(`sh.helm.release.v1.${name}.v1`, 'operatorframework.io/index.v1', labels, {
      chunk: packed.subarray(0, 100).toString('base64'),
      extraChunks: btoa(`["${name}-rest"]`),
    }),
    'operator-controller',
  );
}

async function asRevision(bundle: TestBundle) {
  const { name, owner, objects } = await begin(bundle);
  const phases = pack(objects);
  const secrets = intoSecrets(`${name}-1`, phases);
  for (const secret of secrets) {
    const data = Object.fromEntries(secret.objects.map(({ key, stored }) => [key, stored.toString('base64')]));
    await create(
      {
        apiVersion: 'v1',
        kind: 'Secret',
        immutable: true,
        data,
        metadata: { name: secret.name, namespace: 'olmv1-system' },
      },
      P,
    );
  }
  const metadata = {
    name: `${name}-1`,
    labels: ownerLabels(name),
    annotations: about(name),
    ownerReferences: controllerRef(owner),
    finalizers: [`${P}/teardown`],
  };
  const spec = {
    lifecycleState: 'Active',
    revision: 1,
    collisionProtection: 'Prevent',
    phases: referencePhases(phases, secrets, 'olmv1-system'),
    progressionProbes: DEFAULT_PROBES,
  };
  const revision = await create({ apiVersion: API_VERSION, kind: 'ClusterObjectSet', metadata, spec }, P);
  for (const object of objects) {
    Object.assign(object.metadata, {
      ownerReferences: controllerRef(revision),
      annotations: { ...object.metadata.annotations, [`${P}/revision`]: '1' },
    });
    object.metadata.labels['app.kubernetes.io/managed-by'] = P;
    await cluster.client.apply(
      (await cluster.client.discovery.find(object.apiVersion, object.kind))!,
      object.metadata,
      object,
      { fieldManager: P },
    );
  }
}

beforeAll(async () => {
  await Promise.all([
    asHelm(bundles.helm),
    asHelm(bundles.hooked),
    asHelm(bundles.doomed),
    asHelm(bundles.weak, { serviceAccount: { name: 'missing' } }),
    asRevision(bundles.boxed),
  ]);
  for (const name of Object.keys(bundles)) {
    await cluster.waitFor('Deployment', name, 'Available');
    before.set(name, await uidsOf(name));
  }
  // As after a restore from backup, another manager comes to own some owner references.
  for (const target of [`crd/${crdName('Helm')}`, 'serviceaccount/helm']) {
    for (const ownerReferences of [null, controllerRef(await cluster.get('ClusterExtension', 'helm'))]) {
      await cluster.kubectl('patch', target, '--type=merge', '-p', JSON.stringify({ metadata: { ownerReferences } }));
    }
  }
  await cluster.apply(customResource('Doomed', 'data'));
  await cluster.kubectl('delete', 'clusterextension/doomed', '--wait=false');
  cluster.controller = await cluster.startController();
  await cluster.publish('main', [...Object.values(bundles), newer('helm', 'Helm'), newer('boxed', 'Boxed')]);
});

test.each([
  ['helm', 'Helm'],
  ['boxed', 'Boxed'],
])('%s: nothing is recreated, and an upgrade removes the fields that upstream owned', async (name, kind) => {
  await ready(name);
  expect(await uidsOf(name)).toEqual(before.get(name));
  expect((await cluster.get('crd', crdName(kind))).metadata.ownerReferences ?? []).toEqual([]);

  await install(name, { version: '2.0.0' });
  expect((await cluster.get('ConfigMap', name)).data).toEqual({ same: '1' });
  expect((await cluster.get('Deployment', name)).spec.template.spec.containers[0].env).toBeUndefined();
});

test('a release is adopted only once, and its record stays', async () => {
  expect((await revisions('helm'))[0].metadata.labels[`${P}/migrated-from-helm`]).toBe('true');
  await cluster.kubectl('delete', 'clusterobjectsets', '-l', `${P}/owner-name=helm`, '--wait=false');
  await expect
    .poll(async () =>
      (await revisions('helm')).map(({ metadata, status }) => [
        metadata.annotations[`${P}/bundle-version`],
        metadata.deletionTimestamp,
        status?.phases?.at(-1).state,
      ]),
    )
    .toEqual([['2.0.0', undefined, 'Complete']]);
  expect(await cluster.get('Secret', 'sh.helm.release.v1.helm.v1', 'olmv1-system')).toBeDefined();
});

test('certificates stay with the provider that issued them', async () => {
  await ready('hooked');
  expect(await uidsOf('hooked')).toEqual(before.get('hooked'));
  const [{ metadata }] = await cluster.list('ValidatingWebhookConfiguration');
  expect(metadata.annotations['service.beta.openshift.io/inject-cabundle']).toBe('true');
});

test('an extension whose account is missing runs on untouched, and both remedies are named', async () => {
  const waiting = await progressing(
    'weak',
    'Retrying',
    /default\/missing does not exist.*remove spec\.serviceAccount.*--service-account=ignore/s,
  );
  expect(conditionOf(waiting, 'Installed').status).toBe('True');
  expect(writes().filter((write) => write.includes('weak') && !write.includes('clusterextensions'))).toEqual([]);
  await patch('clusterextension', 'weak', { spec: { serviceAccount: null } });
  await ready('weak');
  expect(await uidsOf('weak')).toEqual(before.get('weak'));
});

test('an extension that was deleted before the switch loses its finalizers, but not its data', async () => {
  await Promise.all([gone('ClusterExtension', 'doomed'), gone('Deployment', 'doomed')]);
  expect((await cluster.get('crd', crdName('Doomed'))).metadata.ownerReferences ?? []).toEqual([]);
  expect(await cluster.get('Doomed', 'data')).toBeDefined();
});
