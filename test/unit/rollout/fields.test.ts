import { expect, test } from 'vitest';
import { FIELD_MANAGER } from '../../../api/keys.ts';
import { covers, inheritFields } from '../../../src/rollout/apply/fields.ts';

const port = { 'k:{"port":80,"protocol":"TCP"}': { '.': {}, 'f:port': {}, 'f:name': {} } };

test.each([
  [{ 'f:metadata': { 'f:labels': {} } }, { apiVersion: 'v1', metadata: { name: 'x', labels: { a: '1' } } }, true],
  [{ 'f:data': { 'f:a': {} } }, { data: { a: '1', b: '' } }, false],
  [{ 'f:data': { 'f:a': {} } }, { data: { a: '1' }, none: { at: null }, list: [] }, true],
  [{ 'f:data': { 'f:a': {} } }, { data: { a: '1' }, podSelector: {} }, false],
  [{}, { data: { a: '1' } }, false],
  [{ 'f:rules': {} }, { rules: [{ verbs: ['get'] }] }, true],
  [{ 'f:ports': port }, { ports: [{ port: 80, name: 'web' }] }, true],
  [{ 'f:ports': port }, { ports: [{ port: 80, targetPort: 1 }] }, false],
  [{ 'f:ports': port }, { ports: [{ port: 80 }, { port: 81 }] }, false],
  [{ 'f:set': { 'v:"a"': {} } }, { set: ['a'] }, true],
  [{ 'f:set': { 'v:"a"': {} } }, { set: ['a', 'b'] }, false],
])('%j covers %j: %s', (set, manifest, expected) => {
  expect(covers(set, manifest)).toBe(expected);
});

test("OLM v1's fields become ours, and nobody else's do", () => {
  const entry = (manager: string, field: string, rest = {}) => ({
    manager,
    operation: 'Update',
    fieldsV1: { 'f:data': { [`f:${field}`]: {} } },
    ...rest,
  });
  const others = [entry('kubectl-edit', 'c'), entry('operator-controller', 'd', { subresource: 'status' })];
  expect(
    inheritFields(
      [entry('operator-controller', 'a'), entry(FIELD_MANAGER, 'b', { operation: 'Apply' }), ...others],
      'v1',
    ),
  ).toMatchObject([
    { manager: FIELD_MANAGER, operation: 'Apply', fieldsV1: { 'f:data': { 'f:a': {}, 'f:b': {} } } },
    ...others,
  ]);
});
