import { expect, test } from 'vitest';
import { DEFAULT_PROBES } from '../../../src/revision/phases.ts';
import { assertionsFor, probeFailure } from '../../../src/rollout/probe/probes.ts';

const available = [{ type: 'Available', status: 'True' }];
const one = { observedGeneration: 2, replicas: 1, updatedReplicas: 1, availableReplicas: 1 };

test.each([
  ['Deployment', 1, { ...one, conditions: available }, undefined],
  ['Deployment', 0, { observedGeneration: 2, conditions: available }, 'is scaled to zero, so no Pod runs'],
  ['Deployment', 1, undefined, 'missing .status.conditions'],
  ['Deployment', 1, { ...one, observedGeneration: 1, conditions: available }, '.status outdated'],
  ['Deployment', 1, { ...one, conditions: 'yes' }, 'malformed .status.conditions'],
  ['Deployment', 1, { ...one, replicas: 2, conditions: [] }, 'missing .status.condition["Available"]'],
  [
    'Deployment',
    1,
    { ...one, conditions: [{ ...available[0], observedGeneration: 1 }] },
    '.status.condition["Available"] outdated',
  ],
  [
    'Deployment',
    1,
    { ...one, replicas: 2, conditions: [{ type: 'Available', status: 'False' }] },
    '"status.updatedReplicas" != "status.replicas" expected: 1 got: 2 and .status.condition["Available"] is False',
  ],
  [
    'Deployment',
    1,
    { observedGeneration: 2, conditions: available },
    '"spec.replicas" != "status.availableReplicas" expected: 1 got: 0',
  ],
  ['StatefulSet', 1, one, undefined],
  ['StatefulSet', 2, one, '.status.condition["Available"] is False'],
  ['DaemonSet', 1, { observedGeneration: 1 }, '.status outdated'],
])('%s of %i with status %j: %s', (kind, replicas, status, failure) => {
  const object = { apiVersion: 'apps/v1', kind, metadata: { generation: 2 }, spec: { replicas }, status };
  expect(probeFailure(object, assertionsFor(DEFAULT_PROBES, object), 'all')).toBe(failure);
});

test('a kind of the same name in another group is not selected', () => {
  expect(assertionsFor(DEFAULT_PROBES, { apiVersion: 'example.com/v1', kind: 'Deployment' })).toEqual([]);
});

test("a failing probe does not reveal a Secret's data", () => {
  const secret = { apiVersion: 'v1', kind: 'Secret', data: { a: 'aGlkZGVu', b: 'c2VjcmV0' } };
  const message = probeFailure(secret, [
    { type: 'FieldValue', fieldValue: { fieldPath: 'data.a', value: 'x' } },
    { type: 'FieldsEqual', fieldsEqual: { fieldA: 'data.a', fieldB: 'data.b' } },
  ]);
  expect(message).toMatch(/data\.a.*data\.b/);
  expect(message).not.toMatch(/aGlkZGVu|c2VjcmV0/);
});
