// The JSON Schema of each field of `deploymentConfig`: that of the Kubernetes field which it sets.
import { inlineRefs, mapChildren, type Resolver } from '../../src/crd/inline.ts';
import type { Definitions } from '../../src/crd/kubernetes-definitions.ts';
import type { Schema } from '../../src/crd/types.ts';

const ORIGINS = {
  'io.k8s.api.core.v1.Container': ['env', 'envFrom', 'resources', 'volumeMounts'],
  'io.k8s.api.core.v1.PodSpec': ['affinity', 'nodeSelector', 'tolerations', 'volumes'],
  'io.k8s.apimachinery.pkg.apis.meta.v1.ObjectMeta': ['annotations'],
};

/** Types, required keys and descriptions alone, with no unknown key allowed. */
function strict(schema: Schema): object {
  const { description, type, oneOf, properties, additionalProperties, items, required } = mapChildren(schema, strict);
  return {
    description,
    type: oneOf?.map((option) => option.type) ?? type,
    items,
    properties,
    required,
    additionalProperties: properties ? false : additionalProperties,
  };
}

export function deploymentConfigFields(definitions: Definitions): Record<string, object> {
  const resolve: Resolver = (id) => {
    const schema = definitions.get(id);
    if (!schema) throw new Error(`the cluster does not define ${id}`);
    return { id, schema, resolve };
  };
  const fields: Record<string, object> = {};
  for (const [origin, names] of Object.entries(ORIGINS)) {
    const { properties } = inlineRefs({ $ref: origin }, resolve);
    for (const name of names) {
      if (!properties?.[name]) throw new Error(`${origin} has no field ${name}`);
      fields[name] = strict(properties[name]);
    }
  }
  return fields;
}
