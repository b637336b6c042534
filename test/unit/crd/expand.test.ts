import { expect, test } from 'vitest';
import { expandCrd } from '../../../src/crd/expand.ts';
import { bundledDefinitions } from '../../../src/crd/kubernetes-definitions.ts';
import { parseDocuments } from '../../../src/text/documents.ts';
import { testCrd } from '../../support/bundles.ts';
import { davit, scratch } from '../../support/cli.ts';
import type { Live } from '../../support/cluster.ts';

const CORE = 'io.k8s.api.core.v1';
const TEXT = { type: 'string' };
const definitions = await bundledDefinitions();
const specOf = (crd): Live => crd.spec.versions[0].schema.openAPIV3Schema.properties.spec;

function expand(specSchema: object, files = {}) {
  const sources = { path: 'crds/crd.yaml', readFile: (path) => files[path], definitions, descriptions: false };
  return specOf(expandCrd(testCrd('Widget', { specSchema }), sources));
}

test.each([
  { $ref: `${CORE}.Sysctl` },
  { $ref: `#/definitions/${CORE}.Sysctl` },
  { allOf: [{ $ref: `#/components/schemas/${CORE}.Sysctl` }] },
])('%j is inlined without its zero defaults', (schema) =>
  expect(expand(schema)).toEqual({
    type: 'object',
    required: ['name', 'value'],
    properties: { name: TEXT, value: TEXT },
  }),
);

test('siblings win, and add to properties and required', () => {
  const own = { description: 'mine', required: ['extra'], properties: { name: { maxLength: 3 }, extra: TEXT } };
  expect(expand({ $ref: `${CORE}.Sysctl`, ...own })).toEqual({
    type: 'object',
    description: 'mine',
    required: ['name', 'value', 'extra'],
    properties: { name: { ...TEXT, maxLength: 3 }, value: TEXT, extra: TEXT },
  });
});

test('a list stays keyed only if each item has its keys', () => {
  const { imagePullSecrets, containers } = expand({ $ref: `${CORE}.PodSpec` }).properties;
  expect(imagePullSecrets).toMatchObject({
    'x-kubernetes-list-type': 'map',
    items: { properties: { name: { default: '' } } },
  });
  expect(containers.items.properties.ports.items.properties.protocol.default).toBe('TCP');
  expect(expand({ $ref: `${CORE}.ServiceAccount` }).properties.secrets['x-kubernetes-list-type']).toBe('atomic');
});

test.each(['anyOf', 'oneOf'])('%s string or integer takes the form that v1 allows', (junctor) => {
  const schema = { [junctor]: [TEXT, { type: 'integer' }], 'x-kubernetes-preserve-unknown-fields': true };
  expect(expand(schema)).toEqual({ anyOf: [{ type: 'integer' }, TEXT], 'x-kubernetes-int-or-string': true });
});

test('references are relative to the file they stand in', () => {
  const files = {
    'shared/a.yaml': {
      $schema: 'draft-07',
      $defs: { 'x/y': { $ref: 'b.json' } },
      properties: { $ref: { $ref: '#/$defs/x~1y' }, again: { $ref: './b.json#' } },
    },
    'shared/b.json': { ...TEXT, format: null },
  };
  expect(expand({ $ref: '../shared/a.yaml' }, files)).toEqual({ properties: { $ref: TEXT, again: TEXT } });
});

test("a saved copy of Kubernetes' OpenAPI gets the same treatment", () => {
  const name = 'io.k8s.apimachinery.pkg.api.resource.Quantity';
  const files = { 'crds/swagger.json': { definitions: { [name]: TEXT } } };
  expect(expand({ $ref: `swagger.json#/definitions/${name}` }, files)).toEqual(expand({ $ref: name }));
});

const doubling = Array.from({ length: 40 }, (_, i) => ({
  properties: { a: { $ref: `#/${i + 1}` }, b: { $ref: `#/${i + 1}` } },
}));

test.each([
  [`${CORE}.NodeAfinity`, {}, `did you mean ${CORE}.NodeAffinity?`],
  ['#/definitions/Toleration', {}, `did you mean ${CORE}.Toleration?`],
  ['https://example.com/a.json', {}, 'URLs are not fetched'],
  ['a.yaml#/b', {}, 'at spec: crds/a.yaml has nothing at "#/b"'],
  ['a.yaml#/constructor', {}, 'has nothing at'],
  ['a.yaml', { items: { $ref: '#' } }, 'at spec[]: it contains itself'],
  ['a.yaml', { properties: [] }, 'properties must be an object'],
  ['a.yaml#/0', [...doubling, TEXT], 'expands beyond the limit'],
])('refuses %s, case %#', ($ref, file, message) =>
  expect(() => expand({ $ref }, { 'crds/a.yaml': file })).toThrow(message),
);

test('davit crd expand writes v1beta1 as v1, and passes other objects through', async () => {
  const { spec, ...head } = testCrd('Widget');
  const openAPIV3Schema = {
    definitions: { Size: { $ref: 'size.yaml' } },
    properties: { spec: { $ref: '#/definitions/Size' } },
  };
  const legacy = { ...spec, versions: undefined, version: 'v1', validation: { openAPIV3Schema } };
  const other = { kind: 'Namespace' };
  const items = [{ ...head, apiVersion: 'apiextensions.k8s.io/v1beta1', spec: legacy }, other];
  const dir = scratch({ 'crd.json': { kind: 'List', items }, 'size.yaml': 'type: integer' });
  const { stdout, ...result } = await davit('crd', 'expand', `${dir}/crd.json`);
  expect(result).toEqual({ code: 0, stderr: '' });
  const [crd, ...rest] = parseDocuments(stdout, 'output') as Live[];
  expect([crd.apiVersion, specOf(crd), rest]).toEqual([head.apiVersion, { type: 'integer' }, [other]]);
});

test.each([
  [{ $ref: 'none.yaml' }, /\$ref "none.yaml" at spec: cannot read .*none.yaml: no such file/],
  [{ type: 'array' }, /the API server would refuse widgets.test.example.com/],
])('davit crd expand fails on %j', async (specSchema, message) => {
  const dir = scratch({ 'crd.json': testCrd('Widget', { specSchema }) });
  expect(await davit('crd', 'expand', `${dir}/crd.json`)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(message),
  });
});
