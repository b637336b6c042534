// Objects that the API server will not take as they are: immutable fields, and hand edits that clash with the bundle.
import { describe, expect, test } from 'vitest';
import { DENIAL, deny } from '../support/admission.ts';
import { useCluster, type Live } from '../support/cluster.ts';
import { configMap } from '../support/extensions.ts';
import { type Operator, becomes, containerOf, ownerReferenceTo, useOperators } from '../support/operators.ts';

const cluster = useCluster();
const operator = useOperators(cluster);

const reselected = { labels: { app: 'renamed' } };
const service = (spec: object) => ({ apiVersion: 'v1', kind: 'Service', metadata: { name: 'web' }, spec });
const fromField = (name: string) => ({ name, valueFrom: { fieldRef: { fieldPath: 'metadata.name' } } });

async function onlyRuns(op: Operator, version: string) {
  const images = async () => [
    ...(await op.list('ReplicaSet')).map((set) => containerOf(set).image),
    ...(await op.list('Pod')).map(({ spec }) => spec.containers[0].image),
  ];
  await becomes(images, [op.imageOf(version), op.imageOf(version)]);
}

describe.concurrent('replacing', () => {
  test.for([
    { how: 'on any write', op: operator('refused', {}, reselected), operations: ['CREATE', 'UPDATE'] },
    { how: 'on creation only', op: operator('uncreatable', {}, reselected), operations: ['CREATE'] },
    { how: 'to an installer', op: operator('limited', {}, reselected), operations: ['CREATE'], asInstaller: true },
  ])('a Deployment stays while a policy refuses its successor $how', async ({ op, operations, asInstaller }) => {
    await op.install(asInstaller ? await op.installer() : {});
    const image = op.imageOf('2.0.0');
    const trial = () => op.kubectl('create', 'deployment', 'trial', `--image=${image}`, '--dry-run=server');
    const lift = await deny(
      cluster,
      { namespaces: [op.namespace], group: 'apps', resource: 'deployments', operations, trial },
      `object.spec.template.spec.containers.exists(c, c.image == '${image}')`,
    );
    const uid = await op.uid('Deployment');
    const history = await op.history('Deployment');

    await op.ask('2.0.0');
    await op.fails('ObjectRefused', DENIAL);
    await op.settle();
    for (const { metadata } of await history())
      expect([metadata.uid, metadata.deletionTimestamp]).toEqual([uid, undefined]);
    expect(await op.uid('Deployment')).toBe(uid);
    await onlyRuns(op, '1.0.0');

    await lift();
    await op.ready('2.0.0');
    await onlyRuns(op, '2.0.0');
  });

  const stateful = operator('stateful', {}, reselected);
  test('what a replaced Deployment owned survives, but for its ReplicaSets and Pods', async () => {
    await stateful.install();
    const old = ownerReferenceTo(await stateful.get('Deployment'));
    await cluster.apply(configMap('state', { a: 'b' }, { namespace: stateful.namespace, ownerReferences: [old] }));
    await stateful.upgrade('2.0.0');
    await onlyRuns(stateful, '2.0.0');

    const state = await stateful.get('ConfigMap', 'state');
    expect(state?.data).toEqual({ a: 'b' });
    // With that reference, the garbage collector would still come for it.
    expect(state.metadata.ownerReferences ?? []).not.toContainEqual(old);
    expect(await stateful.uid('Deployment')).not.toBe(old.uid);
  });

  const slow = operator('slow', {}, reselected);
  test('the Pods of a replaced Deployment serve until those of its successor are ready', async () => {
    await slow.install();
    const release = cluster.hold(slow.imageOf('2.0.0'));
    await slow.ask('2.0.0');
    const pods = async () =>
      (await slow.list('Pod')).flatMap(({ metadata, spec }) =>
        metadata.deletionTimestamp ? [] : spec.containers[0].image,
      );
    await becomes(async () => (await pods()).sort(), [slow.imageOf('1.0.0'), slow.imageOf('2.0.0')]);
    await slow.settle();
    expect(await pods()).toContain(slow.imageOf('1.0.0'));

    release();
    await slow.ready('2.0.0');
    await onlyRuns(slow, '2.0.0');
  });

  const ports = [{ name: 'web', port: 80 }];
  const [headless, addressed] = [{ ports, clusterIP: 'None' }, { ports }].map((spec) => ({
    manifests: [service(spec)],
  }));
  const toggled = operator('toggled', headless!, addressed!, headless!);
  test('a headless Service gets an address when the bundle drops clusterIP, and loses it again', async () => {
    const address = async () => (await toggled.get('Service', 'web')).spec.clusterIP;
    await toggled.install();
    await toggled.upgrade('2.0.0');
    expect(await address()).toMatch(/^[\d.]+$/);
    await toggled.upgrade('3.0.0');
    expect(await address()).toBe('None');
  });

  const swapped = operator(
    'swapped',
    {
      container: {
        env: [{ name: 'WHO', value: 'me' }],
        ports: [{ name: 'web', containerPort: 80 }],
        livenessProbe: { tcpSocket: { port: 80 } },
        readinessProbe: { httpGet: { port: 80 } },
      },
      pod: { volumes: [{ name: 'files', emptyDir: {} }] },
      manifests: [service({ ports, type: 'NodePort', externalTrafficPolicy: 'Local', sessionAffinity: 'ClientIP' })],
    },
    {
      container: {
        env: [fromField('WHO')],
        ports: [{ name: 'web', containerPort: 90 }],
        livenessProbe: { exec: { command: ['true'] } },
      },
      pod: { volumes: [{ name: 'files', configMap: { name: 'files' } }] },
      deployment: { strategy: { type: 'Recreate' } },
      manifests: [service({ ports: [{ name: 'web', port: 90 }] }), configMap('files')],
    },
  );
  test('fields that exclude each other are swapped in place, the strategy among them', async () => {
    await swapped.install();
    const uid = await swapped.uid('Deployment');
    await swapped.upgrade('2.0.0');

    const deployment = await swapped.get('Deployment');
    const { env, ports, livenessProbe, readinessProbe } = containerOf(deployment);
    expect((await swapped.get('Service', 'web')).spec).toMatchObject({
      type: 'ClusterIP',
      sessionAffinity: 'None',
      ports: [{ port: 90 }],
    });
    expect({ env, ports, livenessProbe }).toMatchObject({
      env: [fromField('WHO')],
      ports: [{ containerPort: 90 }],
      livenessProbe: { exec: { command: ['true'] } },
    });
    expect(readinessProbe).toBeUndefined();
    expect(deployment.spec.template.spec.volumes).toMatchObject([{ configMap: { name: 'files' } }]);
    expect([deployment.metadata.uid, deployment.spec.strategy]).toEqual([uid, { type: 'Recreate' }]);
  });
});

describe.concurrent('hand edits', () => {
  const envOf = async (op: Operator) =>
    Object.fromEntries((await op.container()).env.map(({ name, value }: Live) => [name, value ?? 'from a field']));
  const reflective = { container: { env: [fromField('WHO')] } };

  const overridden = operator('overridden', reflective, reflective);
  test('a value set beside valueFrom is dropped and reported, and a harmless variable stays', async () => {
    await overridden.install();
    await overridden.kubectl('set', 'env', 'deployment/overridden', 'WHO=me', 'DEBUG=1');
    await becomes(() => envOf(overridden), { WHO: 'from a field', DEBUG: '1' });
    expect((await overridden.event('FieldsDropped', /env.*value/)).message).not.toContain('DEBUG');
    await overridden.upgrade('2.0.0');
    expect(await envOf(overridden)).toEqual({ WHO: 'from a field', DEBUG: '1' });
  });

  const overtaken = operator('overtaken', {}, reflective);
  test('an addition stays until a bundle clashes with it', async () => {
    await overtaken.install();
    await overtaken.kubectl('set', 'env', 'deployment/overtaken', 'WHO=me', 'DEBUG=1');
    await overtaken.provokeRepair('Deployment');
    expect(await envOf(overtaken)).toEqual({ WHO: 'me', DEBUG: '1' });
    await overtaken.upgrade('2.0.0');
    expect(await envOf(overtaken)).toEqual({ WHO: 'from a field', DEBUG: '1' });
    await overtaken.event('FieldsDropped', /env.*value/);
  });

  const probing = { container: { livenessProbe: { httpGet: { path: '/alive', port: 8081 } } } };
  const probed = operator('probed', probing, probing);
  test('a second probe handler does not hold up an upgrade', async () => {
    await probed.install();
    await probed.edit('Deployment', 'probed', (live) => (containerOf(live).livenessProbe = { tcpSocket: { port: 1 } }));
    await probed.upgrade('2.0.0');
    const { livenessProbe } = await probed.container();
    expect([livenessProbe.httpGet.path, livenessProbe.tcpSocket]).toEqual(['/alive', undefined]);
    await probed.event('FieldsDropped', /livenessProbe/);
  });
});
