// The permission preflight, judged by what the API server then really allows.
import { beforeAll, describe, expect, test, vi } from 'vitest';
import type { Manifest } from '../../api/object.ts';
import { hasCode } from '../../src/kube/api-error.ts';
import { withClient } from '../../src/kube/connect.ts';
import { checkPermissions } from '../../src/rbac/live/permissions.ts';
import { joined } from '../../src/util/errors.ts';
import { testCrd } from '../support/bundles.ts';
import { useCluster } from '../support/cluster.ts';
import {
  aggregatedRole,
  binding,
  clusterRole,
  deployment,
  role,
  rule,
  serviceAccount,
  tokenSecret,
} from '../support/rbac.ts';

const cluster = useCluster({ controller: false, audit: true });
const RBAC = 'rbac.authorization.k8s.io';
const WRITES = [
  rule('create patch delete', `*.${RBAC}`),
  rule('create patch delete', 'deployments.apps'),
  rule('create patch delete', 'secrets'),
  rule('create patch delete', 'serviceaccounts'),
  rule('update', 'clusterobjectsets/finalizers.olm.operatorframework.io'),
];
let count = 0;

async function create(objects: Manifest[], client = cluster.client) {
  for (const object of objects) await client.apply((await cluster.resource(object.kind))!, object.metadata, object);
}

/** A new account with these rules cluster-wide, and the `local` ones in `default`. */
async function account(rules: object[], local: object[] = []) {
  const name = `installer-${++count}`;
  // The authorizer learns of each kind separately, so each of the four must show.
  await create([
    serviceAccount('default', name),
    clusterRole(name, [...rules, rule('get', 'cluster.marks')]),
    binding(name, name, `default/${name}`),
    role('default', name, [...local, rule('get', 'local.marks')]),
    binding(name, `Role/${name}`, `default/${name}`, 'default'),
  ]);
  const client = cluster.client.impersonating(`system:serviceaccount:default:${name}`);
  const body = { spec: { namespace: 'default' } };
  const review = () => client.request('POST', '/apis/authorization.k8s.io/v1/selfsubjectrulesreviews', { body });
  await vi.waitFor(async () => expect(JSON.stringify(await review()).match(/"marks"/g)).toHaveLength(2), 60_000);
  const check = (objects: Manifest[], dropped: Manifest[] = [], as = cluster.client) =>
    checkPermissions(as, {
      account: { namespace: 'default', name },
      objects,
      dropped,
      crdPolicy: 'DeleteIfUnused',
    }).then((failures) => joined(failures)?.message);
  return { name, client, check };
}

let withoutImpersonation: string;
beforeAll(async () => {
  const { name } = await account([
    rule('get list', '*.*'),
    rule('create', 'subjectaccessreviews.authorization.k8s.io'),
  ]);
  withoutImpersonation = await cluster.kubeconfigFor('default', name);
  await create([clusterRole('part', [rule('get', 'nodes')], { part: 'yes' })]);
});

describe('agrees with the escalation check', () => {
  const pods = rule('get', 'pods');
  const everything = [rule('*', '*.*'), { verbs: ['*'], nonResourceURLs: ['*'] }];
  const reviews = [
    rule('create', 'tokenreviews.authentication.k8s.io'),
    rule('create', 'subjectaccessreviews.authorization.k8s.io'),
  ];
  const bind = (name: string) => rule('bind', `clusterroles.${RBAC}`, name);
  const escalate = (name: string) => rule('escalate', `clusterroles.${RBAC}`, name);
  const to = (name: string, namespace?: string) => binding('b', name, 'default/x', namespace);

  test.each<[string, object[], object[], Manifest[], string | undefined]>([
    ['held rules', [pods], [], [clusterRole('r', [pods]), to('r')], undefined],
    ['rules held in one namespace', [], [pods], [role('default', 'r', [pods]), to('Role/r', 'default')], undefined],
    ['but granted in all', [], [pods], [clusterRole('r', [pods])], 'cluster-wide: get on pods'],
    ['or in another', [], [pods], [role('kube-public', 'r', [pods])], 'in namespace kube-public: get on pods'],
    ['a wildcard over verbs', [rule('get list', 'pods')], [], [clusterRole('r', [rule('*', 'pods')])], '* on pods'],
    ['a subresource wildcard', [rule('get', '*/log')], [], [clusterRole('r', [rule('get', 'pods/log')])], undefined],
    ['one name for all', [rule('get', 'pods', 'a')], [], [clusterRole('r', [pods])], 'get on pods'],
    ['a URL prefix', [rule('get', '/metrics*')], [], [clusterRole('r', [rule('get', '/metrics/a')])], undefined],
    ['a URL', [], [], [clusterRole('r', [rule('get', '/healthz'), rule('get', '/metrics')])], 'get on URL /metrics'],
    ['escalate', [escalate('r')], [], [clusterRole('r', [pods])], undefined],
    ['escalate on another role', [escalate('other')], [], [clusterRole('r', [pods])], 'get on pods'],
    ['escalate without bind', [escalate('r')], [], [clusterRole('r', [pods]), to('r')], 'get on pods'],
    ['a default role that is held', reviews, [], [to('system:auth-delegator')], undefined],
    ['a default role that is not', [], [], [to('system:auth-delegator')], 'create on tokenreviews'],
    ['another outside role that is held', [rule('get', 'nodes')], [], [to('part')], undefined],
    ['and that is not', [], [], [to('part')], `bind on clusterroles.${RBAC} named "part"`],
    ['cluster-admin', [], [], [to('cluster-admin')], `bind on clusterroles.${RBAC} named "cluster-admin"`],
    ['bind in one namespace', [], [bind('cluster-admin')], [to('cluster-admin', 'default')], undefined],
    ['a role that does not exist', [], [], [to('absent')], 'named "absent"'],
    ['aggregation', [rule('get', 'nodes')], [], [aggregatedRole('r', { part: 'yes' })], 'escalate on'],
    ['aggregation with full authority', everything, [], [aggregatedRole('r', { part: 'yes' }), to('r')], undefined],
    [
      'a label that aggregates into view',
      [],
      [],
      [clusterRole('r', [rule('get', 'secrets')], { [`${RBAC}/aggregate-to-view`]: 'true' })],
      'get on secrets',
    ],
  ])('%s', async (_, rules, local, objects, missing) => {
    const { check, client } = await account([...WRITES, ...rules], local);
    const message = await check(objects);
    expect(message).toEqual(missing && expect.stringContaining(missing));
    expect(await withClient({ kubeconfig: withoutImpersonation }, (as) => check(objects, [], as))).toBe(message);

    const refusal = await create(objects, client).catch((error) => error);
    for (const object of objects) await cluster.client.delete((await cluster.resource(object.kind))!, object.metadata);
    expect(refusal && hasCode(refusal, 403, 404)).toBe(missing && true);
  });
});

test('binding an aggregated role takes all that it gathers', async () => {
  const { check } = await account([...WRITES, rule('escalate', `clusterroles.${RBAC}`, 'all')]);
  expect(await check([aggregatedRole('all', { part: 'yes' }), binding('b', 'all', 'default/x')])).toMatch(
    /:\n {2}- cluster-wide: get on nodes$/,
  );
});

test('lists all that is missing, in one review a scope, and passes over APIs that the cluster lacks', async () => {
  const { name, check } = await account([]);
  const own = { apiVersion: 'test.example.com/v1', kind: 'Widget', metadata: { name: 'w', namespace: 'default' } };
  const monitor = { ...own, apiVersion: 'monitoring.coreos.com/v1', kind: 'ServiceMonitor' };
  const objects = [testCrd('Widget'), own, monitor, role('default', 'r', [rule('get', 'pods')])];
  const kubeconfig = cluster.sandbox.access.kubeconfigOf('davit');
  expect(await withClient({ kubeconfig }, (as) => check(objects, [serviceAccount('default', 'old')], as))).toBe(
    [
      `ServiceAccount default/${name} lacks these permissions (\`davit rbac\` prints all it needs):`,
      'cluster-wide: create, delete, patch on customresourcedefinitions.apiextensions.k8s.io named "widgets.test.example.com"',
      'cluster-wide: update on clusterobjectsets.olm.operatorframework.io/finalizers',
      'in namespace default: get on pods',
      'in namespace default: delete on serviceaccounts named "old"',
      `in namespace default: create, delete, patch on roles.${RBAC} named "r"`,
      'in namespace default: create, delete, patch on widgets.test.example.com named "w"',
    ].join('\n  - '),
  );
  const writes = () => cluster.audit().filter(({ verb }) => !['get', 'list'].includes(verb));
  await expect
    .poll(() => writes().map(({ objectRef }) => objectRef.resource))
    .toEqual(['selfsubjectrulesreviews', 'selfsubjectrulesreviews']);
});

test('says that the account does not exist', async () => {
  const account = { namespace: 'default', name: 'nobody' };
  expect(
    await checkPermissions(cluster.client, { account, objects: [], dropped: [], crdPolicy: 'Keep' }),
  ).toMatchObject([
    { code: 'PermissionsMissing', message: expect.stringContaining('ServiceAccount default/nobody does not exist') },
  ]);
});

describe("a bundle gets no identity beyond the installer's", () => {
  const runAs = (serviceAccountName: string, pod = {}) => deployment('default', 'web', { serviceAccountName, ...pod });
  beforeAll(() =>
    create([
      ...['strong', 'weak'].map((name) => serviceAccount('default', name)),
      binding('strong', 'cluster-admin', 'default/strong', 'kube-public'),
      binding('weak', 'part', 'default/weak'),
      binding('waiting', 'cluster-admin', 'default/future'),
      tokenSecret('default', 'strong-token', 'strong'),
    ]),
  );

  test.each<[string, (installer: string) => Manifest[], string | undefined]>([
    [
      'its own account',
      () => [serviceAccount('default', 'own'), runAs('own'), tokenSecret('default', 't', 'own')],
      undefined,
    ],
    ['the default account', () => [runAs('')], undefined],
    ['an account with no more than the installer', () => [runAs('weak')], undefined],
    ['shipping the installer', (name) => [serviceAccount('default', name)], 'the installer itself'],
    ['running as the installer', (name) => [runAs(name)], 'the installer itself'],
    ["the installer's token", (name) => [tokenSecret('default', 't', name)], 'the installer itself'],
    ['running as a stronger account', () => [runAs('strong')], 'through RoleBinding kube-public/strong'],
    ['by the older field', () => [runAs('', { serviceAccount: 'strong' })], 'runs as ServiceAccount default/strong'],
    ['claiming it as its own', () => [serviceAccount('default', 'strong')], 'ships ServiceAccount default/strong'],
    ['hiding its role', () => [runAs('strong'), clusterRole('cluster-admin', [])], 'kube-public/strong'],
    ['asking for its token', () => [tokenSecret('default', 't', 'strong')], 'asks for a token of'],
    [
      'mounting its token',
      () => [runAs('weak', { volumes: [{ secret: { secretName: 'strong-token' } }] })],
      'reads a token of',
    ],
    ['a name that a binding waits for', () => [serviceAccount('default', 'future')], 'ClusterRoleBinding waiting'],
    [
      'the same, hidden behind a binding of that name',
      () => [serviceAccount('default', 'future'), binding('waiting', 'part', 'default/future')],
      'ClusterRoleBinding waiting',
    ],
  ])('%s', async (_, objects, refusal) => {
    const { name, check } = await account([...WRITES, rule('get', 'nodes')]);
    expect(await check(objects(name))).toEqual(refusal && expect.stringContaining(refusal));
  });

  test('unless the installer may impersonate it', async () => {
    const { check } = await account(WRITES, [rule('impersonate', 'serviceaccounts', 'strong')]);
    expect(await check([runAs('strong')])).toBeUndefined();
  });
});
