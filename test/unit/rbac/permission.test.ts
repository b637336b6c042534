import fc from 'fast-check';
import { expect, test } from 'vitest';
import { permissionKey, PermissionSet, permissionsOf } from '../../../src/rbac/permission.ts';
import { describePermissions, toRules } from '../../../src/rbac/rules.ts';
import { rule } from '../../support/rbac.ts';

test.each([
  [rule('get', 'pods'), rule('get', 'pods', 'a'), true],
  [rule('get', 'pods', 'a'), rule('get', 'pods'), false],
  [rule('get', 'pods', '*'), rule('get', 'pods', 'a'), false],
  [rule('*', 'pods'), rule('escalate', 'pods'), true],
  [rule('get list watch create update patch delete', 'pods'), rule('*', 'pods'), false],
  [rule('get', 'pods'), rule('get', 'pods/log'), false],
  [rule('get', 'pods/*'), rule('get', 'pods/log'), false],
  [rule('get', '*/log'), rule('get', 'pods/log'), true],
  [rule('get', '*'), rule('get', 'pods/log'), true],
  [rule('get', '*'), rule('get', 'deployments.apps'), false],
  [rule('get', '*.*'), rule('get', 'deployments.apps'), true],
  [rule('get', '*.*'), rule('get', '/metrics'), false],
  [rule('get', '/metrics*'), rule('get', '/metrics'), true],
  [rule('get', '/metrics/*'), rule('get', '/metrics'), false],
  [rule('get', '/a/*'), rule('get', '/a/b/*'), true],
])('%j covers %j: %s', (held, wanted, covers) => {
  const set = new PermissionSet(permissionsOf([held]));
  expect(permissionsOf([wanted]).every((permission) => set.covers(permission))).toBe(covers);
});

test.each([
  [undefined, 'a', true],
  ['a', 'a', true],
  ['a', 'b', false],
  ['a', undefined, false],
])('a rule in namespace %s covers one in %s: %s', (held, wanted, covers) => {
  const [permission] = permissionsOf([rule('get', 'pods')], wanted);
  expect(new PermissionSet(permissionsOf([rule('get', 'pods')], held)).covers(permission!)).toBe(covers);
});

test('refuses a rule that multiplies out beyond reason', () => {
  const many = Array.from({ length: 1000 }, (_, index) => `x${index}`);
  expect(() => permissionsOf([{ verbs: many, apiGroups: many, resources: many }])).toThrow('too many to check');
});

test('describes rules in a fixed order, cluster-wide ones first', () => {
  const permissions = [
    ...permissionsOf([rule('patch create', 'deployments/scale.apps', 'b', 'a')], 'ops'),
    ...permissionsOf([rule('get', '/metrics'), rule('get', 'secrets'), rule('get', 'pods')]),
  ];
  expect(describePermissions(permissions)).toEqual([
    'cluster-wide: get on pods, secrets',
    'cluster-wide: get on URL /metrics',
    'in namespace ops: create, patch on deployments.apps/scale named "a", "b"',
  ]);
});

test('the essential rules grant all that was asked, nothing else, and nothing twice', () => {
  const permission = fc.record({
    namespace: fc.constantFrom(undefined, 'a', 'b'),
    verb: fc.constantFrom('get', 'list', '*'),
    group: fc.constantFrom('', 'apps', '*'),
    resource: fc.constantFrom('pods', 'pods/log', '*/log', 'jobs', '*'),
    name: fc.constantFrom(undefined, 'x', 'y'),
  });
  const property = fc.property(fc.array(permission, { maxLength: 30 }), (asked) => {
    const scoped = toRules(new PermissionSet(asked).essential());
    const granted = scoped.flatMap(({ namespace, rules }) => permissionsOf(rules, namespace));
    expect(asked.filter((it) => !new PermissionSet(granted).covers(it))).toEqual([]);
    expect(asked.map(permissionKey)).toEqual(expect.arrayContaining(granted.map(permissionKey)));
    expect(granted.filter((it, index) => new PermissionSet(granted.toSpliced(index, 1)).covers(it))).toEqual([]);
    expect(toRules(new PermissionSet(asked.toReversed()).essential())).toEqual(scoped);
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});
