import { Failure } from '../util/errors.ts';
import { valueAt } from '../util/json.ts';
import { wellShaped } from './shape.ts';
import { itemsOf, schemaOf, valuesOf } from './types.ts';
import type { Conversion, Crd, CrdVersion, PrinterColumn, Schema } from './types.ts';

const V1 = 'apiextensions.k8s.io/v1';
const V1BETA1 = 'apiextensions.k8s.io/v1beta1';

type LegacyVersion = Omit<CrdVersion, 'additionalPrinterColumns'> & {
  additionalPrinterColumns?: (PrinterColumn & { JSONPath?: string })[];
};

type LegacySpec = Omit<Crd['spec'], 'versions' | 'conversion'> &
  Pick<LegacyVersion, 'subresources' | 'additionalPrinterColumns' | 'selectableFields'> & {
    version?: string;
    versions?: LegacyVersion[];
    validation?: CrdVersion['schema'];
    conversion?: { strategy?: string; webhookClientConfig?: unknown; conversionReviewVersions?: string[] };
  };

const withoutUndefined = <T extends object>(value: T): T =>
  Object.fromEntries(Object.entries(value).filter(([, item]) => item !== undefined)) as T;

/** The schema that keeps unknown fields at every depth, as `spec.preserveUnknownFields` does. */
export function preservingEverywhere(schema: Schema, isRoot = true): Schema {
  const result = { ...schema };
  const isResource = isRoot || schema['x-kubernetes-embedded-resource'];
  const items = itemsOf(schema);
  const values = valuesOf(schema);
  if (schema.properties) {
    result.properties = Object.fromEntries(
      Object.entries(schema.properties).map(([name, property]) => [
        name,
        isResource && name === 'metadata' ? property : preservingEverywhere(property, false),
      ]),
    );
  }
  if (items) result.items = preservingEverywhere(items, false);
  if (values) result.additionalProperties = preservingEverywhere(values, false);
  if (schema.additionalProperties === true) delete result.additionalProperties;
  if (isRoot) result.type ??= 'object';

  const holdsFields = result.type === 'object' || (!result.type && !schema['x-kubernetes-int-or-string']);
  if (holdsFields && !values && !schema.$ref) result['x-kubernetes-preserve-unknown-fields'] = true;
  return result;
}

function convertConversion({ conversion }: LegacySpec): Conversion | undefined {
  if (conversion?.strategy !== 'Webhook') return conversion && { strategy: conversion.strategy ?? 'None' };
  const { webhookClientConfig: clientConfig, conversionReviewVersions = ['v1beta1'] } = conversion;
  return { strategy: 'Webhook', webhook: withoutUndefined({ clientConfig, conversionReviewVersions }) };
}

function convertVersion(version: LegacyVersion, spec: LegacySpec): CrdVersion {
  const schema = schemaOf({ name: version.name, schema: version.schema ?? spec.validation });
  const columns = version.additionalPrinterColumns ?? spec.additionalPrinterColumns;
  return withoutUndefined({
    ...version,
    // v1beta1 prunes only when told to. v1 refuses that switch on a new CRD, so the schema has to say it.
    schema: { openAPIV3Schema: spec.preserveUnknownFields === false ? schema : preservingEverywhere(schema) },
    subresources: version.subresources ?? spec.subresources,
    selectableFields: version.selectableFields ?? spec.selectableFields,
    additionalPrinterColumns: columns?.map(({ JSONPath, ...column }) => ({
      ...column,
      jsonPath: JSONPath ?? column.jsonPath,
    })),
  });
}

function convertSpec(spec: LegacySpec): Crd['spec'] {
  const only = spec.version ? [{ name: spec.version, served: true, storage: true }] : [];
  return withoutUndefined({
    group: spec.group,
    names: spec.names,
    scope: spec.scope ?? 'Namespaced',
    versions: (spec.versions?.length ? spec.versions : only).map((version) => convertVersion(version, spec)),
    conversion: convertConversion(spec),
  });
}

/** A v1 or v1beta1 CRD as v1, with nulls read as absent. The result may share parts with the manifest. */
export function toV1(manifest: unknown): Crd {
  const name = valueAt(manifest, ['metadata', 'name']);
  const label = typeof name === 'string' ? `CRD ${JSON.stringify(name)}` : 'a CRD';
  const apiVersion = valueAt(manifest, ['apiVersion']);
  if (valueAt(manifest, ['kind']) !== 'CustomResourceDefinition' || (apiVersion !== V1 && apiVersion !== V1BETA1)) {
    throw new Failure(`${label} must be a CustomResourceDefinition of apiVersion ${V1} or ${V1BETA1}`, {
      code: 'InvalidInput',
    });
  }

  const read = wellShaped(manifest, label) as Crd;
  const crd = apiVersion === V1 ? read : { ...read, apiVersion: V1, spec: convertSpec(read.spec) };
  if (!crd.spec.versions?.length) {
    throw new Failure(`${label} is malformed: spec.versions must list at least one version`, { code: 'InvalidInput' });
  }
  return crd;
}
