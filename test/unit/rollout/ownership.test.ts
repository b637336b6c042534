import { expect, test } from 'vitest';
import { Annotation, Label } from '../../../api/keys.ts';
import { CONFIG_MAPS } from '../../../src/kube/resources.ts';
import { summarise } from '../../../src/rollout/live.ts';
import { claimOn } from '../../../src/rollout/ownership.ts';

const siblings = new Map(
  Object.entries({
    lower: { number: 1, active: true },
    equal: { number: 2, active: true },
    higher: { number: 3, active: true },
    archived: { number: 4, active: false },
  }),
);
const me = { uid: 'me', number: 2, siblings, extension: { ownerName: 'mine', packageName: 'pkg', uid: 'extension' } };
const controlled = (uid: string, kind = 'ClusterObjectSet') => ({
  ownerReferences: [{ apiVersion: 'v', kind, name: uid, uid, controller: true }],
});
const ownedBy = (name: string) => ({ labels: { [Label.ownerName]: name } });

test.each([
  ['me', controlled('me'), 'mine mine mine'],
  ['me, as a CRD', { annotations: { [Annotation.revisionUid]: 'me' } }, 'mine mine mine'],
  ['a lower sibling', controlled('lower'), 'adopt adopt adopt'],
  ['a higher sibling', controlled('higher'), 'yield yield yield'],
  ['an equal sibling', controlled('equal'), 'collision collision collision'],
  ['an archived sibling', controlled('archived'), 'adopt adopt adopt'],
  ['a vanished revision of mine', { ...controlled('gone'), ...ownedBy('mine') }, 'adopt adopt adopt'],
  ['my extension', controlled('extension', 'ClusterExtension'), 'adopt adopt adopt'],
  [
    'someone else, despite my label',
    { ...controlled('other', 'Deployment'), ...ownedBy('mine') },
    'collision collision adopt',
  ],
  [
    "another extension's CRD",
    { ...ownedBy('theirs'), annotations: { [Annotation.revisionUid]: 'theirs' } },
    'collision collision adopt',
  ],
  ['nobody', {}, 'collision adopt adopt'],
  ['nobody, with a revision number', { annotations: { [Annotation.revision]: '1' } }, 'collision collision collision'],
  ['nobody, kept for my package', { annotations: { [Annotation.keptFor]: 'pkg' } }, 'adopt adopt adopt'],
  ['nobody, kept for another', { annotations: { [Annotation.keptFor]: 'other' } }, 'collision adopt adopt'],
])('held by %s', (_, metadata, expected) => {
  const live = summarise(CONFIG_MAPS, { apiVersion: 'v1', kind: 'ConfigMap', metadata: { name: 'x', ...metadata } });
  expect(
    (['Prevent', 'IfNoController', 'None'] as const).map((protection) => claimOn(live, me, protection)).join(' '),
  ).toBe(expected);
});
