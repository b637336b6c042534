import fc from 'fast-check';
import { expect, test } from 'vitest';
import { confined, isConfined } from '../../../src/sharder/affinity.ts';
import type { Allocator } from '../../../src/sharder/allocator.ts';
import { type Claim, type Shard, shardName } from '../../../src/sharder/api.ts';
import { PENDING_LABEL, standingOf } from '../../../src/sharder/claims.ts';
import { reviewersFor } from '../../../src/sharder/reviews.ts';
import { settingsFrom } from '../../../src/sharder/settings.ts';
import { podPath } from '../../../src/sharder/webhooks.ts';

test('every label value gets a valid name that no other tenant can take', () => {
  const labelValue = fc.stringMatching(/^([A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?)?$/);
  const property = fc.property(labelValue, (tenant) => {
    const name = shardName(tenant);
    for (const part of name.split('.')) expect(part).toMatch(/^[a-z0-9]([-a-z0-9]*[a-z0-9])?$/);
    if (name !== tenant) expect([shardName(name), shardName(tenant.toLowerCase() + '0')]).not.toContain(name);
  });
  fc.assert(property, { seed: 8, examples: [[''], ['a._b'], ['Acme']] });
  expect(shardName('acme.eu-1')).toBe('acme.eu-1');
});

test.each([
  { pending: true, seconds: 119, groups: undefined, want: 'pending' },
  { pending: true, seconds: 120, groups: undefined, want: 'void' },
  { pending: true, seconds: 999, groups: ['b', 'a'], want: 'held' },
  { pending: true, seconds: 0, groups: ['a', 'c'], want: 'void' },
  { pending: false, seconds: 0, groups: undefined, want: 'void' },
  { pending: false, seconds: 999, groups: ['a', 'b'], want: 'held' },
])(
  'claim on a,b (pending: $pending, $seconds s old) with shard $groups is $want',
  ({ pending, seconds, groups, want }) => {
    const labels = pending ? { [PENDING_LABEL]: 'true' } : {};
    const claim = { metadata: { labels }, spec: { nodeGroups: ['a', 'b'], takenAt: new Date(0).toISOString() } };
    expect(standingOf(claim as Claim, groups && ({ spec: { nodeGroups: groups } } as Shard), seconds * 1000)).toBe(
      want,
    );
  },
);

test('confining keeps the rest of an affinity, and is done once', () => {
  const wider = { key: 'group', operator: 'In', values: ['a', 'b', 'c'] };
  const affinityOf = (nodeSelectorTerms: object[]) => ({
    podAntiAffinity: { kept: true },
    nodeAffinity: { preferred: 'kept', requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms } },
  });
  const before = affinityOf([{ matchFields: ['kept'] }, { matchExpressions: [wider] }]);
  const own = { key: 'group', operator: 'In', values: ['a', 'b'] };
  const after = confined(before, 'group', ['a', 'b']);
  expect(after).toEqual(
    affinityOf([{ matchFields: ['kept'], matchExpressions: [own] }, { matchExpressions: [wider, own] }]),
  );
  expect(confined(after, 'group', ['b', 'a'])).toEqual(after);
  expect([before, after, undefined].map((affinity) => isConfined(affinity, 'group', ['a', 'b']))).toEqual([
    false,
    true,
    false,
  ]);
});

test('a Pod that got its tenant label too late to be sharded is refused', async () => {
  const settings = settingsFrom({ POD_NAMESPACE: 'ops', TENANT_LABEL: 'team' });
  const allocator = { cached: () => ['a', 'b'], stored: async () => ['a', 'b'] } as unknown as Allocator;
  const reviewer = reviewersFor(allocator, settings).get(podPath('check', 'team'));
  const object = { metadata: { labels: { team: 'late' } }, spec: {} };
  await expect(reviewer?.review({ uid: '1', object })).rejects.toThrow('not confined to the shard of tenant "late"');
});

test.each([
  ['GROUPS_PER_SHARD', '0'],
  ['GROUPS_PER_SHARD', '17'],
  ['GROUPS_PER_SHARD', '2.5'],
  ['TENANT_LABEL', ''],
  ['TENANT_LABEL', "it's"],
  ['NODE_GROUP_LABEL', 'Example.com/pool'],
  ['NODE_GROUP_LABEL', 'a,b'],
  ['POD_NAMESPACE', ''],
])('%s=%j is refused', (name, value) => {
  expect(() => settingsFrom({ POD_NAMESPACE: 'ops', [name]: value })).toThrow(`${name} must be`);
});
