// A CustomResourceDefinition in its apiextensions.k8s.io/v1 form. Values of these types come from `toV1`.
import type { ObjectMeta } from '../../api/object.ts';

export const PRESERVE = 'x-kubernetes-preserve-unknown-fields';
export const EMBEDDED = 'x-kubernetes-embedded-resource';

export interface ValidationRule {
  rule: string;
  message?: string;
  messageExpression?: string;
  reason?: string;
  fieldPath?: string;
  optionalOldSelf?: boolean;
}

export interface Schema {
  type?: string;
  format?: string;
  title?: string;
  description?: string;
  example?: unknown;
  externalDocs?: unknown;
  default?: unknown;
  enum?: unknown[];
  nullable?: boolean;

  minimum?: number;
  maximum?: number;
  exclusiveMinimum?: boolean;
  exclusiveMaximum?: boolean;
  multipleOf?: number;
  minLength?: number;
  maxLength?: number;
  pattern?: string;

  /** The API server refuses the list form. Read it through `itemsOf`. */
  items?: Schema | Schema[];
  minItems?: number;
  maxItems?: number;
  uniqueItems?: boolean;

  properties?: Record<string, Schema>;
  additionalProperties?: Schema | boolean;
  required?: string[];
  minProperties?: number;
  maxProperties?: number;

  allOf?: Schema[];
  anyOf?: Schema[];
  oneOf?: Schema[];
  not?: Schema;

  'x-kubernetes-preserve-unknown-fields'?: boolean;
  'x-kubernetes-embedded-resource'?: boolean;
  'x-kubernetes-int-or-string'?: boolean;
  'x-kubernetes-list-type'?: string;
  'x-kubernetes-list-map-keys'?: string[];
  'x-kubernetes-map-type'?: string;
  'x-kubernetes-validations'?: ValidationRule[];

  // JSON Schema that the API server parses, then refuses.
  $ref?: string;
  $schema?: string;
  id?: string;
  definitions?: Record<string, Schema>;
  dependencies?: unknown;
  patternProperties?: Record<string, Schema>;
  additionalItems?: Schema | boolean;
}

export interface PrinterColumn {
  name: string;
  type: string;
  jsonPath: string;
  format?: string;
  description?: string;
  priority?: number;
}

interface Subresources {
  status?: object;
  scale?: { specReplicasPath: string; statusReplicasPath: string; labelSelectorPath?: string };
}

export interface CrdVersion {
  name: string;
  served?: boolean;
  storage?: boolean;
  deprecated?: boolean;
  deprecationWarning?: string;
  schema?: { openAPIV3Schema?: Schema };
  subresources?: Subresources;
  additionalPrinterColumns?: PrinterColumn[];
  selectableFields?: { jsonPath: string }[];
}

export interface CrdNames {
  kind: string;
  plural: string;
  singular?: string;
  listKind?: string;
  shortNames?: string[];
  categories?: string[];
}

export interface Conversion {
  strategy?: string;
  webhook?: { clientConfig?: unknown; conversionReviewVersions?: string[] };
}

// An alias, unlike an interface, can be passed wherever a Manifest is wanted.
export type Crd = {
  apiVersion: string;
  kind: string;
  metadata: ObjectMeta;
  spec: {
    group: string;
    names: CrdNames;
    scope?: string;
    versions: CrdVersion[];
    conversion?: Conversion;
    preserveUnknownFields?: boolean;
  };
  status?: { storedVersions?: string[] };
};

export const itemsOf = (schema: Schema): Schema | undefined => (Array.isArray(schema.items) ? undefined : schema.items);

/** The schema of a map's values. */
export const valuesOf = ({ additionalProperties }: Schema): Schema | undefined =>
  typeof additionalProperties === 'object' ? additionalProperties : undefined;

/** A declared property; `constructor` and its like are names as any other. */
export const propertyOf = ({ properties }: Schema, name: string): Schema | undefined =>
  properties && Object.hasOwn(properties, name) ? properties[name] : undefined;

/** A version without a schema, which only v1beta1 allowed, takes anything. */
export const schemaOf = (version: CrdVersion): Schema =>
  version.schema?.openAPIV3Schema ?? { type: 'object', 'x-kubernetes-preserve-unknown-fields': true };
