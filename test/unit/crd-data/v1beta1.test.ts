import { expect, test } from 'vitest';
import { prune } from '../../../src/crd/data/prune.ts';
import { schemaOf, type Schema } from '../../../src/crd/types.ts';
import { toV1 } from '../../../src/crd/v1beta1.ts';
import { list, object, string, widgets } from '../../support/widgets.ts';

const root = object({ spec: object({ parts: list(object({ name: string() })) }) });
const legacy = (spec: object) => ({
  ...widgets([]),
  apiVersion: 'apiextensions.k8s.io/v1beta1',
  spec: { group: 'example.com', names: { kind: 'Widget', plural: 'widgets' }, version: 'v1', ...spec },
});

test('a clean v1 CRD passes through', () => {
  const crd = widgets(string());
  expect(toV1(crd)).toBe(crd);
});

test('null is absent, and the input is left alone', () => {
  const written = { type: 'object', required: null, enum: undefined, properties: { a: null } } as unknown as Schema;
  expect(toV1(widgets(written))).toStrictEqual(widgets(object({ a: {} })));
  expect(written.required).toBeNull();
});

test('what v1beta1 says once moves to each version', () => {
  const shared = { schema: { openAPIV3Schema: root }, subresources: { status: {} } };
  const additionalPrinterColumns = [{ name: 'A', type: 'string', jsonPath: '.spec.a' }];
  const clientConfig = { url: 'https://example.com' };
  const versions = [{ name: 'v1', served: true, storage: true }, { name: 'v2' }];
  const converted = toV1(
    legacy({
      versions,
      validation: shared.schema,
      subresources: shared.subresources,
      additionalPrinterColumns: [{ name: 'A', type: 'string', JSONPath: '.spec.a' }],
      conversion: { strategy: 'Webhook', webhookClientConfig: clientConfig },
      preserveUnknownFields: false,
    }),
  );
  expect(converted).toStrictEqual(
    widgets(
      versions.map((version) => ({ ...version, ...shared, additionalPrinterColumns })),
      { conversion: { strategy: 'Webhook', webhook: { clientConfig, conversionReviewVersions: ['v1beta1'] } } },
    ),
  );
});

test.each([{}, { validation: { openAPIV3Schema: root } }])('v1beta1 goes on keeping unknown fields', (spec) => {
  const value = { x: 1, spec: { y: 2, parts: [{ z: { deep: 3 } }] } };
  expect(prune(schemaOf(toV1(legacy(spec)).spec.versions[0]!), value)).toEqual({ value, pruned: [] });
});

const nested = (depth: number): Schema => (depth ? list(nested(depth - 1)) : string());

test.each([
  [{ kind: 'Pod' }, 'must be a CustomResourceDefinition'],
  [{ ...widgets([]), spec: null }, 'CRD "widgets.example.com" is malformed: spec is missing'],
  [widgets([]), 'spec.versions must list at least one version'],
  [widgets({ required: true } as never), 'properties.spec.required must be a list, not the boolean true'],
  [
    widgets({ maxLength: '5' } as never),
    'spec.versions[0].schema.openAPIV3Schema.properties.spec.maxLength must be a number',
  ],
  [widgets(nested(300)), 'nested more than 200 levels'],
])('a malformed CRD is refused: %#', (manifest, message) => {
  expect(() => toV1(manifest)).toThrow(message);
});
