import { expect, test } from 'vitest';
import type { Manifest } from '../../../api/object.ts';
import { permissionsGained } from '../../../src/rbac/gained.ts';
import { describeRule, describeScope } from '../../../src/rbac/rules.ts';
import { aggregatedRole, binding, clusterRole, role, rule } from '../../support/rbac.ts';

const everywhere = (name: string, verbs: string, account = 'ops/a') => [
  clusterRole(name, [rule(verbs, 'pods')]),
  binding(name, name, account),
];
const inOps = (verbs: string) => [role('ops', 'r', [rule(verbs, 'pods')]), binding('r', 'Role/r', 'ops/a', 'ops')];
const admin = [binding('b', 'cluster-admin', 'ops/a')];

test.each<[string, Manifest[], Manifest[], string[]]>([
  ['a first install', [], inOps('get'), ['ServiceAccount ops/a in namespace ops: get on pods']],
  ['a renamed role', everywhere('v1', 'get'), everywhere('v2', 'get'), []],
  [
    'a new verb',
    everywhere('r', 'get'),
    everywhere('r', 'get list'),
    ['ServiceAccount ops/a cluster-wide: list on pods'],
  ],
  ['a narrower scope', everywhere('r', '*'), inOps('get'), []],
  ['a wider scope', inOps('get'), everywhere('r', 'get'), ['ServiceAccount ops/a cluster-wide: get on pods']],
  [
    'another subject',
    everywhere('r', 'get'),
    everywhere('r', 'get', 'ops/b'),
    ['ServiceAccount ops/b cluster-wide: get on pods'],
  ],
  ['an unbound role', [], [clusterRole('r', [rule('get', 'pods')])], []],
  ["a role of the cluster's", inOps('get'), admin, ['ServiceAccount ops/a cluster-wide: ClusterRole cluster-admin']],
  ["the same role of the cluster's", admin, [binding('c', 'cluster-admin', 'ops/a', 'ops')], []],
  [
    'a label for aggregation',
    [],
    [clusterRole('r', [rule('get', 'secrets')], { 'rbac.authorization.k8s.io/aggregate-to-view': 'true' })],
    ['holders of ClusterRole view cluster-wide: get on secrets'],
  ],
  [
    'an aggregated role',
    [],
    [
      aggregatedRole('all', { x: 'y' }),
      clusterRole('r', [rule('get', 'pods')], { x: 'y' }),
      binding('b', 'all', 'ops/a'),
    ],
    ['ServiceAccount ops/a cluster-wide: get on pods; ClusterRole all'],
  ],
])('%s', (_, before, after, want) => {
  const lines = permissionsGained(before, after).map(
    ({ subject, namespace, rules, roles }) =>
      `${subject} ${describeScope(namespace)}: ${[...rules.map(describeRule), ...roles].join('; ')}`,
  );
  expect(lines).toEqual(want);
});
