import { expect, test } from 'vitest';
import { Annotation, Label } from '../../../api/keys.ts';
import { choose } from '../../../src/install/choice.ts';
import { bundleOf, historyOf } from '../../../src/revision/history.ts';
import { splitRelease } from '../../../src/resolve/version.ts';
import { Failure } from '../../../src/util/errors.ts';

/** A chain of versions in channel `stable`. */
function offering(...versions: string[]) {
  const bundles = versions.map((version) => ({
    name: `p.v${version}`,
    image: version,
    properties: [],
    ...splitRelease(version),
  }));
  const entries = bundles.map(({ name }, index) => ({ name, replaces: bundles[index - 1]?.name }));
  return [
    {
      name: 'c',
      priority: 0,
      package: { name: 'p', bundles, channels: [{ name: 'stable', entries }], deprecations: [] },
    },
  ];
}

const done = { type: 'Succeeded', status: 'True' };
const late = { type: 'Progressing', status: 'False' };
const at = (version: string, condition?: object, annotations = {}) => ({ version, condition, annotations });
const foreseeing = (version: string) => ({ [Annotation.nextHop]: `p.v${version}` });
const all = offering('1.0.0', '2.0.0', '3.0.0');

test.each([
  ['a first install takes the best', [], all, {}, {}, '3.0.0'],
  ['a stuck first install is no origin', [at('3.0.0')], all, { version: '1.0.0' }, {}, '1.0.0'],
  ['one edge at a time', [at('1.0.0', done)], all, {}, {}, '2.0.0'],
  ['a hop is seen through', [at('1.0.0', done), at('2.0.0', undefined, foreseeing('3.0.0'))], all, {}, {}, '2.0.0'],
  [
    'unless something new follows it',
    [at('1.0.0', done), at('2.0.0', undefined, foreseeing('2.0.0'))],
    all,
    {},
    {},
    '3.0.0',
  ],
  ['or it is past its deadline', [at('1.0.0', done), at('2.0.0', late, foreseeing('3.0.0'))], all, {}, {}, '3.0.0'],
  [
    'but a rollback comes first',
    [at('1.0.0', done), at('2.0.0', late, foreseeing('3.0.0'))],
    all,
    {},
    { onFailure: 'Rollback' },
    '2.0.0',
  ],
  [
    'a hop past a bad one is not taken back',
    [at('1.0.0', done), at('2.0.0', late), at('3.0.0', undefined, foreseeing('3.0.0'))],
    all,
    {},
    {},
    '3.0.0',
  ],
  [
    'after a rollback the failed bundle leads on',
    [at('1.0.0', done, { [Annotation.rolledBackFrom]: '{"name":"p.v2.0.0","version":"2.0.0"}' })],
    all,
    {},
    {},
    '3.0.0',
  ],
  ['no catalog: a satisfied range keeps the bundle', [at('1.0.0', done)], [], { version: '1.x' }, {}, '1.0.0'],
  ['no catalog: another range fails', [at('1.0.0', done)], [], { version: '2.x' }, {}, 'no bundles found'],
  [
    'an unknown channel is an error',
    [at('1.0.0', done)],
    offering('0.1.0'),
    { channels: ['typo'] },
    {},
    'in channels [typo]',
  ],
  [
    'manual: no downgrade',
    [at('2.0.0', done)],
    offering('1.0.0', '3.0.0'),
    { upgradeConstraintPolicy: 'SelfCertified' },
    { approval: 'Manual' },
    '2.0.0, then 3.0.0',
  ],
  ['manual: nothing approved', [at('1.0.0', done)], all, {}, { approval: 'Manual' }, '1.0.0, then 2.0.0'],
  [
    'manual: a stale approval',
    [at('2.0.0', done)],
    all,
    {},
    { approval: 'Manual', approvedVersion: '1.0.0' },
    '2.0.0, then 3.0.0',
  ],
  [
    'manual: a new release waits too',
    [at('1.0.0', done)],
    offering('1.0.0', '1.0.0+2'),
    {},
    { approval: 'Manual' },
    '1.0.0, then 1.0.0+2',
  ],
  [
    'manual: an approved release',
    [at('1.0.0', done)],
    offering('1.0.0', '1.0.0+2'),
    {},
    { approval: 'Manual', approvedVersion: '1.0.0+2' },
    '1.0.0+2',
  ],
])('%s', (_, revisions, catalogs, catalog, upgrade, expected) => {
  const history = historyOf(
    revisions.map(({ version, condition, annotations }, index) => ({
      metadata: {
        labels: { [Label.ownerKind]: 'ClusterExtension' },
        annotations: { [Annotation.bundleName]: `p.v${version}`, [Annotation.bundleVersion]: version, ...annotations },
      },
      spec: { revision: index + 1, lifecycleState: 'Active' },
      status: { conditions: condition ? [condition] : [] },
    })) as never,
  );
  const { desired, availableUpgrade } = choose(
    { spec: { source: { catalog: { packageName: 'p', ...catalog } }, upgrade } } as never,
    history,
    catalogs,
    history.installed && bundleOf(history.installed),
  );
  if (desired instanceof Failure) expect(desired.message).toContain(expected);
  else
    expect([desired.bundle.name, availableUpgrade?.name].filter(Boolean).join(', then ').replaceAll('p.v', '')).toBe(
      expected,
    );
});
