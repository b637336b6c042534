// The JSON Schema of a bundle's configuration.
import type { JsonObject } from '../../util/json.ts';
import { LABEL_PATTERN } from '../names.ts';
import { type WatchRule, watchRuleOf } from './watch-namespace.ts';

/** The schema of each field of `deploymentConfig`. */
export const fieldSchemas = async (): Promise<Record<string, JsonObject>> =>
  (await import('./deployment-config.generated.json')).default.fields;

function describe({ key, own, other }: WatchRule): string {
  const allowed = own && other ? 'any namespace' : own ? 'the install namespace' : 'any but the install namespace';
  return `The one namespace that the operator watches: ${allowed}.${key === 'optional' ? ' Omit it to watch all.' : ''}`;
}

export function rootSchema(rule: WatchRule, fields: Record<string, unknown>, watchLimits?: JsonObject): JsonObject {
  const watchNamespace = {
    description: describe(rule),
    type: 'string',
    minLength: 1,
    maxLength: 63,
    pattern: LABEL_PATTERN,
    ...watchLimits,
  };
  const deploymentConfig = {
    description: 'Changes to every Deployment of the operator.',
    type: 'object',
    properties: fields,
    additionalProperties: false,
  };
  return {
    type: 'object',
    properties: { ...(rule.key !== 'forbidden' && { watchNamespace }), deploymentConfig },
    ...(rule.key === 'required' && { required: ['watchNamespace'] }),
    additionalProperties: false,
  };
}

/** The whole schema, for people and editors. Given the install namespace, it also says how `watchNamespace` relates. */
export async function configSchema(installModes: string[], namespace?: string): Promise<JsonObject> {
  const rule = watchRuleOf(installModes);
  const relation = rule.own ? { const: namespace } : { not: { const: namespace } };
  const limits = namespace !== undefined && rule.own !== rule.other ? relation : {};
  return { $schema: 'http://json-schema.org/draft-07/schema#', ...rootSchema(rule, await fieldSchemas(), limits) };
}
