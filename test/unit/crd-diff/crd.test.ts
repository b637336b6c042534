import { describe, expect, test } from 'vitest';
import { diffCrd } from '../../../src/crd/diff/diff.ts';
import { blockingMessage, findingLine, summarise } from '../../../src/crd/diff/summary.ts';
import type { Crd, CrdVersion, Schema } from '../../../src/crd/types.ts';
import { integer, object, string, version, widgets } from '../../support/widgets.ts';

type Row = [string, Crd, Crd, ...string[]];

async function expectFindings(...[, old, next, ...wanted]: Row) {
  const findings = await diffCrd(old, next);
  expect(findings.map((finding) => `${finding.level} ${findingLine({ ...finding, message: '' })}`)).toEqual(wanted);
}

const [A, AB] = [object({ a: string() }), object({ a: string(), b: string() })];
const v1 = (more: Partial<CrdVersion> = {}, spec = A) => version('v1', spec, more);
const beta = (more: Partial<CrdVersion> = {}, spec = A) => version('v1beta1', spec, more);
const named = (names: object) => widgets(A, { names: { kind: 'Widget', plural: 'widgets', ...names } });
const stored = (crd: Crd, ...storedVersions: string[]) => ({ ...crd, status: { storedVersions } });
const live = (crd: Crd) => ({ ...crd, metadata: { ...crd.metadata, uid: '1' } });
const WEBHOOK = { conversion: { strategy: 'Webhook' } };
const UNSERVED = { served: false };
const SCALE = { specReplicasPath: '.spec.n', statusReplicasPath: '.status.n' };
const COLUMN = { name: 'A', type: 'string', jsonPath: '.spec.a' };
const plain = widgets(A);

describe('the CRD as a whole', () => {
  test.each<Row>([
    ['scope', plain, widgets(A, { scope: 'Cluster' }), 'error scope'],
    [
      'kind',
      named({ singular: 'w', listKind: 'L' }),
      named({ kind: 'Gadget', singular: 'w', listKind: 'L' }),
      'error kind',
    ],
    [
      'stored version removed',
      stored(widgets([beta(UNSERVED), v1()]), 'v1beta1', 'v1'),
      plain,
      'error storedVersionRemoval',
    ],
    [
      'storage version of a file removed',
      widgets([beta({ storage: true })]),
      plain,
      'error storedVersionRemoval',
      'warning storage',
    ],
    ['served version removed', widgets([beta(), v1()]), plain, 'error servedVersionRemoval'],
    ['served version unserved', widgets([beta(), v1()]), widgets([beta(UNSERVED), v1()]), 'error servedVersionRemoval'],
    ['unused version removed', widgets([beta(UNSERVED), v1()]), plain],
    ['unused version changed', widgets([beta(UNSERVED, AB), v1()]), widgets([beta(UNSERVED), v1()])],
    [
      'unserved but stored version changed',
      stored(widgets([beta(UNSERVED, AB), v1({}, AB)]), 'v1beta1'),
      widgets([beta(UNSERVED), v1({}, AB)]),
      'error v1beta1: ^.spec.b: existingFieldRemoval',
    ],
    ['status removed', widgets([v1({ subresources: { status: {} } })]), plain, 'error v1: subresources'],
    ['scale removed', widgets([v1({ subresources: { scale: SCALE } })]), plain, 'error v1: subresources'],
    ['status added', plain, widgets([v1({ subresources: { status: {} } })]), 'warning v1: subresources'],
    ['scale added', plain, widgets([v1({ subresources: { scale: SCALE } })])],
    [
      'selectable field removed',
      widgets([v1({ selectableFields: [{ jsonPath: '.spec.a' }] })]),
      plain,
      'error v1: selectableFields',
    ],
    ['short name removed', named({ shortNames: ['w'] }), plain, 'warning shortNames'],
    ['category added', plain, named({ categories: ['all'] }), 'warning categories'],
    [
      'column removed',
      widgets([v1({ additionalPrinterColumns: [COLUMN] })]),
      plain,
      'warning v1: additionalPrinterColumns',
    ],
    ['version deprecated', plain, widgets([v1({ deprecated: true })]), 'warning v1: deprecated'],
    [
      'pruning turned on',
      widgets(A, { preserveUnknownFields: true }),
      plain,
      'error preserveUnknownFields',
      'error v1: ^: x-kubernetes-preserve-unknown-fields',
      'error v1: ^.spec: x-kubernetes-preserve-unknown-fields',
    ],
    ['unknown field of the spec', plain, widgets(A, { future: 1 } as object), 'error unhandled'],
    ['stray keyword that the server drops', live(widgets(string())), widgets(string({ descripton: 'typo' } as Schema))],
    [
      'unknown Kubernetes keyword',
      live(widgets(string())),
      widgets(string({ 'x-kubernetes-future': 1 } as Schema)),
      'error v1: ^.spec: unhandled',
    ],
    [
      "the server's defaults and omitted empties",
      widgets([v1({ additionalPrinterColumns: [COLUMN] })], {
        names: { kind: 'Widget', plural: 'widgets', singular: 'widget', listKind: 'WidgetList' },
        conversion: { strategy: 'None' },
      }),
      widgets([v1({ additionalPrinterColumns: [{ ...COLUMN, priority: 0 }], subresources: {}, deprecated: false })], {
        names: { kind: 'Widget', plural: 'widgets', shortNames: [] },
        preserveUnknownFields: false,
      }),
    ],
    [
      'webhook details',
      widgets(A, { conversion: { strategy: 'Webhook', webhook: { clientConfig: { caBundle: 'eA==' } } } }),
      widgets(A, WEBHOOK),
    ],
  ])('%s', expectFindings);
});

describe('differences between versions', () => {
  const betaStores = (betaSpec: Schema, v1Spec: Schema) => [
    beta({ storage: true }, betaSpec),
    v1({ storage: false }, v1Spec),
  ];
  const lost = (route: string) => `error ${route}: ^.spec.b: existingFieldRemoval`;
  const requiring = (...required: string[]) => widgets([beta({}, AB), v1({}, { ...AB, required })]);

  test.each<Row>([
    ['a new version that is the same', plain, widgets([v1(), version('v2', A)])],
    ['a new version that lacks a field', widgets(AB), widgets([v1({}, AB), version('v2', A)]), lost('v1 -> v2')],
    [
      'a new version that retypes',
      plain,
      widgets([v1(), version('v2', object({ a: integer() }))]),
      'error v1 -> v2: ^.spec.a: type',
    ],
    ['alpha ranks below stable', plain, widgets([v1(), version('v2alpha1', object({ a: string({ maxLength: 1 }) }))])],
    [
      'a field that the lower storage version lacks',
      widgets(betaStores(A, A)),
      widgets(betaStores(A, AB)),
      lost('v1 -> v1beta1'),
    ],
    [
      'a field that an unserved storage version lacks',
      widgets([beta(), v1(UNSERVED)]),
      widgets([beta({}, AB), v1(UNSERVED)]),
      lost('v1beta1 -> v1'),
    ],
    [
      'a field that an update through the old version erases',
      widgets([beta(), v1()]),
      widgets([beta(), v1({}, AB)]),
      lost('v1 -> v1beta1'),
    ],
    [
      'a difference that was there before',
      widgets([beta({}, AB), v1()]),
      widgets([beta({}, AB), v1({}, { ...A, title: 'new' })]),
    ],
    ['an old difference, written in another order', requiring('a', 'b'), requiring('b', 'a')],
    [
      'an old difference once storage moves',
      widgets(betaStores(AB, A)),
      widgets([beta({}, AB), v1()]),
      lost('v1beta1 -> v1'),
      'warning storage',
    ],
    [
      'the webhook is removed',
      widgets([beta({}, AB), v1()], WEBHOOK),
      widgets([beta({}, AB), v1()]),
      lost('v1beta1 -> v1'),
    ],
    [
      'a webhook is trusted, and that is said',
      widgets(AB),
      widgets([v1({}, AB), version('v2', A)], WEBHOOK),
      'warning conversion',
    ],
    ['a webhook excuses no change within a version', widgets(AB, WEBHOOK), widgets(A, WEBHOOK), lost('v1')],
  ])('%s', expectFindings);
});

describe('long reports', () => {
  const fields = (schema: Schema) =>
    Object.fromEntries(Array.from({ length: 500 }, (_, index) => [`f${index}`, object({ name: schema })]));
  const old = widgets(object({ ...fields(string()), y: string(), z: string() }));
  const next = widgets(object({ ...fields(string({ maxLength: 9 })), y: string({ maxLength: 1 }) }));

  test('keep each distinct cause visible', async () => {
    expect(summarise(await diffCrd(old, next), 3)).toEqual([
      'v1: ^.spec.f0.name: maxLength: the limit 9 is added',
      'v1: ^.spec.y: maxLength: the limit 1 is added',
      'v1: ^.spec.z: existingFieldRemoval: the field is removed, and its stored values with it',
      'and 499 more (499 maxLength)',
    ]);
  });

  test('do not depend on the order of keys', async () => {
    const reversed = (crd: Crd): Crd =>
      JSON.parse(JSON.stringify(crd), (_key, value) =>
        value?.constructor === Object ? Object.fromEntries(Object.entries(value).reverse()) : value,
      );
    expect(await diffCrd(reversed(old), reversed(next))).toEqual(await diffCrd(old, next));
  });

  test.each([60, 1000])('of %i CRDs fit in a condition', async (count) => {
    const findings = (await diffCrd(old, next)).slice(0, 30);
    const names = Array.from({ length: count }, (_, index) => `w${index}.example.com`);
    const message = blockingMessage(names.flatMap((crd) => findings.map((finding) => ({ ...finding, crd }))));
    expect(Buffer.byteLength(message)).toBeLessThan(17_000);
    expect(message).toContain('\nvalidating upgrade for CRD "w59.example.com": v1: ^.spec.f0.name: maxLength');
  });
});
