import { expect, test } from 'vitest';
import { isLater } from '../../../src/kube/informer.ts';
import { CRDS, pathOf, SECRETS } from '../../../src/kube/resources.ts';
import { labelMatcher } from '../../../src/kube/selector.ts';

test.each([
  [SECRETS, {}, '/api/v1/secrets'],
  [SECRETS, { namespace: 'n', name: 'a/../b?c#d' }, '/api/v1/namespaces/n/secrets/a%2F..%2Fb%3Fc%23d'],
  [CRDS, { namespace: 'n', name: 'a' }, '/apis/apiextensions.k8s.io/v1/customresourcedefinitions/a'],
])('path %#', (resource, address, path) => expect(pathOf(resource, address)).toBe(path));

test.each(['', '.', '..'])('the name "%s" never reaches a collection', (name) =>
  expect(() => pathOf(SECRETS, { namespace: 'n', name })).toThrow('not a valid name'),
);

test.each([
  ['10', '9', true],
  ['9', '10', false],
  ['7', '7', false],
  ['9007199254740993', '9007199254740992', true],
])('version %s is later than %s: %s', (a, b, want) => expect(isLater(a, b)).toBe(want));

test.each([
  ['tier', 'In', ['a', 'b'], true],
  ['tier', 'NotIn', ['a'], false],
  ['other', 'NotIn', ['a'], true],
  ['tier', 'DoesNotExist', [], false],
  ['constructor', 'Exists', [], false],
])('%s %s %j on tier=a: %s', (key, operator, values, want) =>
  expect(labelMatcher({ matchExpressions: [{ key, operator, values }] })({ tier: 'a' })).toBe(want),
);

test.each([
  ['tier', 'Is', ['a'], 'is not one of'],
  ['tier', 'In', [], 'needs values'],
  ['tier', 'Exists', ['a'], 'takes no values'],
  ['a b', 'Exists', [], 'not a label key'],
  ['tier', 'In', ['a b'], 'not a label value'],
])('%s %s %j is refused', (key, operator, values, message) =>
  expect(() => labelMatcher({ matchExpressions: [{ key, operator, values }] })).toThrow(message),
);
