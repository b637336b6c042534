import { readFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { inPackage } from '../../src/util/package-root.ts';
import { testCrd, type TestBundle } from '../support/bundles.ts';
import { extension, useCluster, type Live } from '../support/cluster.ts';
import { P, crdName, customResource, extensionTools } from '../support/extensions.ts';

const cluster = useCluster();
const { install, ready, revisions, record } = extensionTools(cluster);

const IMAGE = 'example.com/operator';
const rules = [
  { apiGroups: ['test.example.com'], apiVersions: ['v1'], resources: ['guardeds'], operations: ['CREATE'] },
];

/** v1 has spec.size and later versions spec.count, so that conversion matters. */
function converting(kind: string, versions: string[]) {
  const crd = testCrd(kind, { versions });
  for (const version of crd.spec.versions) {
    const spec = { type: 'object', properties: { [version.name === 'v2' ? 'count' : 'size']: { type: 'integer' } } };
    version.schema = { openAPIV3Schema: { type: 'object', properties: { spec } } };
  }
  const webhooks =
    versions.length > 1 ? [{ type: 'ConversionWebhook', conversionCRDs: [crd.metadata.name] }] : undefined;
  return { crds: [crd], webhooks };
}
const operator = (name: string, version: string, rest: Partial<TestBundle>) => ({
  package: name,
  version,
  image: rest.webhooks && `${IMAGE}:${name}-${version}`,
  ...rest,
});
const read = async (kind: string, version: string) =>
  (
    await cluster.client.request<Live>(
      'GET',
      `/apis/test.example.com/${version}/namespaces/default/${kind.toLowerCase()}s/one`,
    )
  ).spec;
const shape = ({ spec }: Live) =>
  [
    spec.conversion.strategy,
    ...spec.versions.filter((v: Live) => v.served).map((v: Live) => v.name + (v.storage ? '*' : '')),
  ].join(' ');
const shapeOf = async (kind: string) => shape(await cluster.get('crd', crdName(kind)));

beforeAll(async () => {
  cluster.runLocally(IMAGE, ({ port, root }) => [inPackage('test/support/operator.mjs'), String(port), root]);
  await cluster.publish('main', [
    operator('guard', '1.0.0', {
      crds: [testCrd('Guarded')],
      webhooks: [{ rules }, { rules, type: 'MutatingAdmissionWebhook', webhookPath: '/mutate' }],
    }),
    operator('grow', '1.0.0', converting('Grown', ['v1'])),
    operator('grow', '2.0.0', converting('Grown', ['v2', 'v1'])),
    operator('grow', '3.0.0', converting('Grown', ['v2', 'v1', 'v3'])),
    operator('eager', '1.0.0', converting('Eager', ['v1'])),
    operator('eager', '2.0.0', converting('Eager', ['v1', 'v2'])),
    operator('fore', '1.0.0', converting('Fore', ['v1', 'v2'])),
    operator('shed', '1.0.0', converting('Shed', ['v1', 'v2'])),
    operator('shed', '2.0.0', {}),
  ]);
});

test('conversion starts only when Pods can serve it, and is never dropped in passing', async () => {
  await install('grow', { version: '1.0.0' });
  await cluster.apply(customResource('Grown', 'one', { spec: { size: 3 } }));
  const { states, stop } = await record('crd', crdName('Grown'));

  for (const [version, whileHeld] of [
    ['2.0.0', 'None v1*'],
    ['3.0.0', 'Webhook v2* v1'],
  ] as const) {
    const release = cluster.hold(`grow-${version}`);
    await cluster.apply(extension('grow', { version }));
    await cluster.waitFor('ClusterExtension', 'grow', 'Ready', {
      status: 'False',
      message: expect.stringContaining('Deployment'),
    });
    expect(await shapeOf('Grown')).toBe(whileHeld);
    expect(await read('Grown', 'v1')).toEqual({ size: 3 });
    release();
    await ready('grow', version);
    await expect.poll(() => read('Grown', 'v2').catch(String)).toEqual({ count: 3 });
  }
  stop();
  expect(states.map(shape).filter((now, index, all) => now !== all[index - 1])).toEqual([
    'None v1*',
    'Webhook v2* v1',
    'Webhook v2* v1 v3',
  ]);
});

test('an uninstall moves objects to the storage version and retires the webhook; a reinstall restores it', async () => {
  await cluster.kubectl('delete', 'clusterextension/grow');
  expect(await shapeOf('Grown')).toBe('None v2*');
  await expect.poll(() => read('Grown', 'v2').catch(String)).toEqual({ count: 3 });
  await install('grow', { version: '3.0.0' });
  await expect.poll(() => read('Grown', 'v1').catch(String)).toEqual({ size: 3 });
});

test('an operator that needs its new version first can be given it', async () => {
  await install('eager', { version: '1.0.0' });
  const release = cluster.hold('eager-2');
  await cluster.apply(extension('eager'));
  await cluster.waitFor('ClusterExtension', 'eager', 'Ready', {
    message: expect.stringContaining('hold-conversion=false'),
  });
  await cluster.kubectl('annotate', 'clusterextension/eager', `${P}/hold-conversion=false`);
  await expect.poll(() => shapeOf('Eager')).toBe('Webhook v1* v2');
  release();
  await ready('eager', '2.0.0');
});

test('neither a foreground uninstall nor a dropped CRD leaves a dead webhook', async () => {
  await Promise.all([install('fore'), install('shed', { version: '1.0.0' })]);
  await cluster.apply(['Fore', 'Shed'].map((kind) => customResource(kind, 'one', { spec: { size: 1 } })));
  await cluster.kubectl('delete', 'clusterextension/fore', '--cascade=foreground');
  await install('shed');
  for (const kind of ['Fore', 'Shed']) {
    await expect.poll(() => shapeOf(kind)).toBe('None v1*');
    await expect.poll(() => read(kind, 'v1').catch(String)).toEqual({ size: 1 });
  }
});

test('the API server calls a webhook with the built-in certificate, before, during and after a renewal', async () => {
  await cluster.kubectl('delete', 'clusterextensions', '--all');
  await cluster.controller.stop();
  cluster.controller = await cluster.startController({ flags: ['--cert-lifetime=24s'] });
  await install('guard');
  const guarded = (await cluster.resource('Guarded'))!;
  const submit = (name: string) =>
    cluster.client
      .create<Live>(guarded, customResource('Guarded', name), { dryRun: true })
      .then(({ metadata }) => metadata.labels?.mutated, String);
  await expect.poll(() => submit('forbidden')).toContain('not that name');
  await expect.poll(() => submit('fine')).toBe('yes');

  const { root } = cluster.localPods().find(({ pod }) => pod.metadata.name.startsWith('guard'))!.place!;
  const mounted = () => readFileSync(`${root}/tmp/k8s-webhook-server/serving-certs/tls.crt`, 'utf8');
  const [first, answers] = [mounted(), new Set()];
  await expect.poll(async () => (answers.add(await submit('fine')), mounted())).not.toBe(first);
  expect([...answers.add(await submit('fine'))]).toEqual(['yes']);
  expect(await submit('forbidden')).toContain('not that name');

  const [configuration] = await cluster.list('ValidatingWebhookConfiguration');
  expect(atob(configuration.webhooks[0].clientConfig.caBundle).match(/BEGIN CERTIFICATE/g)!.length).toBeGreaterThan(1);
  expect(await revisions('guard')).toHaveLength(1);
  const stored = await cluster.list('Secret', { namespace: 'olmv1-system', labelSelector: `${P}/owner-name=guard` });
  expect(
    stored
      .flatMap(({ data }) => Object.values<string>(data))
      .map(atob)
      .join(),
  ).toContain('"tls.key":""');
});
