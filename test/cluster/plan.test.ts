import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { beforeAll, expect, test } from 'vitest';
import { Annotation, Label } from '../../api/keys.ts';
import { ManifestReader } from '../../src/revision/content.ts';
import { testCrd, type TestBundle } from '../support/bundles.ts';
import { DAVIT, run, scratch } from '../support/cli.ts';
import { catalog, extension, useCluster, type Live } from '../support/cluster.ts';

const cluster = useCluster({ audit: true });

const object = (apiVersion: string, kind: string, name: string, rest: object = {}) => ({
  apiVersion,
  kind,
  metadata: { name },
  ...rest,
});
const sized = (kind: string, maximum: number) =>
  testCrd(kind, { specSchema: { type: 'object', properties: { size: { type: 'integer', maximum } } } });
const resource = (kind: string, name: string, size = 1) =>
  object('test.example.com/v1', kind, name, { spec: { size } });
const needs = (packageName: string) => [{ type: 'olm.package', value: { packageName, version: '>=1.0.0' } }];
const monitor = object('monitoring.coreos.com/v1', 'ServiceMonitor', 'shop', { spec: {} });
const secret = (password: string) => object('v1', 'Secret', 'shop', { stringData: { password } });
const binding = (name: string) =>
  object('rbac.authorization.k8s.io/v1', 'RoleBinding', 'shop-extra', {
    roleRef: { apiGroup: 'rbac.authorization.k8s.io', kind: 'ClusterRole', name },
    subjects: [{ kind: 'ServiceAccount', name: 'shop', namespace: 'default' }],
  });
const shop2: TestBundle = {
  package: 'shop',
  version: '1.1.0',
  replaces: '1.0.0',
  crds: [sized('Cart', 9)],
  manifests: [monitor, secret('second-password'), binding('edit'), object('v1', 'ConfigMap', 'new')],
};

const BUNDLES: TestBundle[] = [
  {
    package: 'shop',
    crds: [sized('Cart', 5), sized('Used', 5), sized('Unused', 5)],
    manifests: [monitor, secret('first-password'), binding('view'), object('v1', 'ConfigMap', 'old')],
  },
  shop2,
  { ...shop2, version: '1.2.0', replaces: '1.1.0' },
  { ...shop2, version: '2.0.0', replaces: '1.2.0' },
  { package: 'risky', crds: [sized('Risk', 9)] },
  {
    package: 'risky',
    version: '2.0.0',
    replaces: '1.0.0',
    crds: [sized('Risk', 3)],
    dependencies: needs('absent'),
    csv: { spec: { minKubeVersion: '9.0.0' } },
    manifests: [object('v1', 'ConfigMap', 'taken'), object('autoscaling.k8s.io/v1', 'VerticalPodAutoscaler', 'risky')],
  },
  { package: 'hops', crds: [sized('Hop', 5)] },
  { package: 'hops', version: '1.1.0', replaces: '1.0.0', crds: [sized('Hop', 9)] },
  { package: 'hops', version: '1.2.0', replaces: '1.1.0', crds: [sized('Hop', 5)] },
  { package: 'app', dependencies: needs('base') },
  { package: 'base', crds: [testCrd('Base')] },
  { package: 'hen', dependencies: needs('egg') },
  { package: 'egg', dependencies: needs('hen') },
];

let ref: string;
let kubeconfig: string;
const PLANNER = 'system:serviceaccount:default:planner';

async function account(name: string, role: string) {
  await cluster.apply([
    object('v1', 'ServiceAccount', name),
    object('rbac.authorization.k8s.io/v1', 'ClusterRoleBinding', name, {
      roleRef: { apiGroup: 'rbac.authorization.k8s.io', kind: 'ClusterRole', name: role },
      subjects: [{ kind: 'ServiceAccount', name, namespace: 'default' }],
    }),
  ]);
  return cluster.kubeconfigFor('default', name);
}

beforeAll(async () => {
  ref = await cluster.publish('test', BUNDLES);
  kubeconfig = await account('planner', 'cluster-admin');
});

const davit = (objects: object[], ...flags: string[]) =>
  run(DAVIT, ['plan', '-f', '-', ...flags], {
    input: objects.map((it) => JSON.stringify(it)).join('\n'),
    env: { KUBECONFIG: kubeconfig },
  });

async function plan(objects: object[], ...flags: string[]) {
  const { code, stdout, stderr } = await davit(objects, '-o', 'json', ...flags);
  if (!stdout) throw new Error(stderr);
  const result = JSON.parse(stdout);
  expect(code).toBe(result.blocked ? 1 : 0);
  return result.extensions as Live[];
}

const changesIn = (planned: Live): Live[] => planned.phases.flatMap((phase: Live) => phase.objects);
const titled = (planned: Live, ...actions: string[]) =>
  changesIn(planned)
    .filter(({ action }) => actions.includes(action))
    .map(({ kind, name }) => `${kind} ${name}`)
    .sort();
const errorsIn = ({ findings }: Live): Live[] => findings.filter(({ level }: Live) => level === 'error');

/** Applies the extension, and holds the plan against what the controller stores and what is then in the cluster. */
async function applyAndCompare(wanted: Live, planned: Live) {
  await cluster.apply(wanted);
  const active = async () =>
    (await cluster.list('ClusterObjectSet', { labelSelector: `${Label.ownerName}=shop` })).filter(
      ({ status }) => !status?.conditions.some(({ reason }: Live) => reason === 'Archived'),
    );
  await expect
    .poll(async () => (await cluster.get('ClusterExtension', 'shop')).status?.install?.bundle.name)
    .toBe(planned.bundle.name);
  await cluster.waitFor('ClusterExtension', 'shop', 'Ready');
  await expect.poll(active).toHaveLength(1);

  const [revision] = await active();
  const stored = await new ManifestReader(cluster.client, 'olmv1-system').manifests(revision);
  const plain = (manifests: Live[]) => manifests.map((it) => (it.kind === 'Secret' ? it.metadata.name : it));
  expect(plain(changesIn(planned).flatMap(({ manifest }) => manifest ?? []))).toEqual(plain(stored));
  expect(planned.phases.map(({ name }: Live) => name).filter((name: string) => name !== 'cleanup')).toEqual(
    revision.spec.phases.map(({ name }: Live) => name),
  );

  const kinds = [
    'ServiceAccount',
    'Secret',
    'ConfigMap',
    'CustomResourceDefinition',
    'ClusterRole',
    'Role',
    'ClusterRoleBinding',
    'RoleBinding',
    'Deployment',
  ];
  const live = (
    await Promise.all(
      kinds.map((kind) => cluster.list(kind, { labelSelector: `${Label.ownerName}=shop,${Label.managedBy}` })),
    )
  ).flat();
  expect(live.map(({ kind, metadata }) => `${kind} ${metadata.name}`).sort()).toEqual(
    titled(planned, 'added', 'adopted', 'changed', 'replaced', 'unchanged'),
  );
  return new Map(live.map(({ kind, metadata }) => [`${kind} ${metadata.name}`, metadata.uid]));
}

test('it predicts the objects of an install and of an upgrade', async () => {
  const first = extension('shop', { version: '1.0.0' });
  const [install] = await plan([first]);
  expect(install).toMatchObject({
    action: 'install',
    blocked: false,
    bundle: { name: 'shop.v1.0.0', catalog: 'test' },
  });
  expect(titled(install, 'skipped')).toEqual(['ServiceMonitor shop']);
  const uidsBefore = await applyAndCompare(first, install);
  expect(await plan([first])).toMatchObject([{ action: 'none', path: [] }]);

  await cluster.apply(resource('Used', 'one'));
  const second = extension('shop', { version: '1.x' });
  const [upgrade] = await plan([second]);
  expect(upgrade).toMatchObject({
    action: 'upgrade',
    blocked: false,
    path: [{ version: '1.1.0' }, { version: '1.2.0' }],
    rejected: [{ version: '2.0.0', reason: 'outside version range "1.x"' }],
    permissionsGained: [{ subject: 'ServiceAccount default/shop', roles: ['ClusterRole edit'] }],
  });
  expect(titled(upgrade, 'kept')).toEqual(['CustomResourceDefinition useds.test.example.com']);
  expect(titled(upgrade, 'removed')).toEqual([
    expect.stringMatching(/^ClusterRole shop.v1.0.0/),
    expect.stringMatching(/^ClusterRoleBinding shop.v1.0.0/),
    'ConfigMap old',
    'CustomResourceDefinition unuseds.test.example.com',
  ]);
  expect(titled(upgrade, 'replaced')).toEqual(['RoleBinding shop-extra']);
  expect(JSON.stringify(upgrade)).not.toContain('-password');
  const { stdout } = await davit([second]);
  expect(stdout).toContain(
    'spec.template.spec.containers[name=manager].image: "example.com/shop:1.0.0" -> "example.com/shop:1.2.0"',
  );
  expect(stdout).toContain('stringData.password: "(hidden)" -> "(hidden)"');

  // Offline, and for a user who may not read Secrets, the same objects come of the same change.
  const old = join(scratch({ 'old.json': first }), 'old.json');
  const reader = object('rbac.authorization.k8s.io/v1', 'ClusterRole', 'reader', {
    rules: [{ apiGroups: ['olm.operatorframework.io'], resources: ['*'], verbs: ['get', 'list'] }],
  });
  await cluster.apply(reader);
  const restricted = ['--kubeconfig', await account('reader', 'reader')];
  for (const flags of [
    ['--catalog', ref, '--from', old],
    ['--catalog', ref, '--installed', 'shop@1.0.0'],
    restricted,
  ]) {
    const [other] = await plan([second], ...flags);
    expect(titled(other, 'added', 'changed', 'replaced')).toEqual(titled(upgrade, 'added', 'changed', 'replaced'));
    expect(other.findings).toContainEqual(expect.objectContaining({ level: 'unchecked', check: 'collisions' }));
  }

  const uidsAfter = await applyAndCompare(second, upgrade);
  const remade = [...uidsAfter]
    .filter(([title, uid]) => (uidsBefore.get(title) ?? uid) !== uid)
    .map(([title]) => title);
  expect(remade).toEqual(titled(upgrade, 'replaced'));
  expect(await cluster.get('CustomResourceDefinition', 'useds.test.example.com')).toBeDefined();

  const [back] = await plan([extension('shop', { version: '1.0.0', upgradeConstraintPolicy: 'SelfCertified' })]);
  expect(back.action).toBe('downgrade');
  expect(titled(back, 'adopted')).toEqual(['CustomResourceDefinition useds.test.example.com']);
});

test('it reports every finding at once', async () => {
  await cluster.apply([
    extension('risky', { version: '1.0.0' }),
    object('v1', 'ConfigMap', 'taken'),
    object('v1', 'ServiceAccount', 'weak'),
  ]);
  await cluster.waitFor('ClusterExtension', 'risky', 'Ready');
  await cluster.apply(resource('Risk', 'large', 7));

  const [risky, base] = await plan([
    extension('risky', {}, { serviceAccount: { name: 'weak' } }),
    extension('base', {}, { namespace: 'nowhere', config: { configType: 'Inline', inline: { colour: 'red' } } }),
  ]);
  expect([...new Set(errorsIn(risky).map(({ check }) => check))]).toEqual([
    'minKubeVersion',
    'dependencies',
    'permissions',
    'crdSafety',
    'collisions',
    'apis',
  ]);
  expect(JSON.stringify(errorsIn(risky))).toContain('Risk default/large');
  expect(errorsIn(base).map(({ check }) => check)).toEqual(['configuration', 'namespace']);

  const [moved] = await plan([extension('risky', {}, { namespace: 'other' })]);
  expect(errorsIn(moved)[0].message).toContain('spec.namespace is immutable');
});

test('it names the later hop at which the controller stops', async () => {
  await cluster.apply(extension('hops', { version: '1.0.0' }));
  await cluster.waitFor('ClusterExtension', 'hops', 'Ready');
  const [planned] = await plan([extension('hops')]);
  expect(errorsIn(planned)).toMatchObject([{ check: 'crdSafety', bundle: 'hops.v1.2.0' }]);
  await cluster.apply(extension('hops'));
  await cluster.waitFor('ClusterExtension', 'hops', 'Progressing', {
    message: expect.stringMatching(/hops.v1.2.0.*validating upgrade/),
  });
});

test('the rest of the input counts', async () => {
  const inNew = { namespace: 'fresh' };
  const twin = { ...extension('base', {}, inNew), metadata: { name: 'twin' } };
  const mirrored = extension('base', { selector: { matchLabels: { [Label.catalogName]: 'mirror' } } }, inNew);
  const planned = await plan([
    extension('app', {}, inNew),
    mirrored,
    twin,
    extension('hen'),
    extension('egg'),
    object('v1', 'Namespace', 'fresh'),
    catalog('mirror', ref, { priority: -1 }),
  ]);
  expect(
    planned.map((it) => [it.name, it.bundle.catalog, [...new Set(errorsIn(it).map(({ check }) => check))]]),
  ).toEqual([
    ['app', 'test', []],
    ['base', 'mirror', []],
    ['twin', 'test', ['collisions']],
    ['hen', 'test', ['dependencies']],
    ['egg', 'test', ['dependencies']],
  ]);
});

test('a release of OLM v1 that is not adopted yet counts as installed', async () => {
  // The controller looks in its own namespace, and finds no such version, so this extension gets no revision.
  await cluster.apply({ ...extension('egg', { version: '9.x' }), metadata: { name: 'legacy' } });
  const labels = { [Annotation.bundleName]: 'egg.v1.0.0', [Annotation.bundleVersion]: '1.0.0' };
  const chunk = gzipSync(JSON.stringify({ labels, manifest: '' })).toString('base64');
  const metadata = {
    name: 'sh.helm.release.v1.legacy.v1',
    labels: { owner: 'operator-controller', name: 'legacy', version: '1', status: 'deployed' },
  };
  await cluster.apply({ apiVersion: 'v1', kind: 'Secret', metadata, data: { chunk } });
  const planned = await plan([{ ...extension('egg'), metadata: { name: 'legacy' } }], '--system-namespace', 'default');
  expect(planned).toMatchObject([{ installed: { name: 'egg.v1.0.0' }, path: [], blocked: false }]);
});

test('it sends nothing but reads and access reviews', async () => {
  await plan([extension('base', {}, { serviceAccount: { name: 'planner' } })]);
  const requests = cluster.audit(PLANNER);
  expect(requests.some(({ objectRef }) => objectRef?.apiGroup === 'authorization.k8s.io')).toBe(true);
  expect(
    requests.filter(
      ({ verb, objectRef }) => !['get', 'list'].includes(verb) && objectRef?.apiGroup !== 'authorization.k8s.io',
    ),
  ).toEqual([]);
});
