// Admission policies that refuse the controller's writes to one kind of one sequence.
import { hasCode } from '../../../src/kube/api-error.ts';
import { configMap } from '../extensions.ts';
import type { Target } from './generator.ts';
import { RESOURCES } from './resources.ts';
import { type Stage, until } from './stage.ts';

const MESSAGE = 'the administrator forbids it';

/** A policy takes up to a second to come and to go. Each also refuses a ConfigMap of its own name, which shows when. */
async function untilInForce({ client, name: namespace }: Stage, name: string, wanted: boolean) {
  const isRefused = () =>
    client.create(RESOURCES.ConfigMap, configMap(name, {}, { namespace }), { dryRun: true }).then(
      () => false,
      (error) => (hasCode(error, 422) && error.message.includes(MESSAGE)) || Promise.reject(error),
    );
  if (!(await until(async () => (await isRefused()) === wanted, undefined, 200)))
    throw new Error(`policy ${name} does not ${wanted ? 'come' : 'go'}`);
}

export async function deny(stage: Stage, target: Target) {
  const name = `deny-${stage.name}-${target.toLowerCase()}`;
  if (stage.denials.has(name)) return false;
  stage.denials.add(name);
  const rule = (resource: string, resourceNames?: string[]) => ({
    apiGroups: ['*'],
    apiVersions: ['*'],
    operations: ['CREATE', 'UPDATE'],
    resources: [resource],
    resourceNames,
  });
  const matchConstraints = {
    namespaceSelector: { matchLabels: { 'kubernetes.io/metadata.name': stage.name } },
    resourceRules: [rule(RESOURCES[target].plural, [stage.address(target).name]), rule('configmaps', [name])],
  };
  const expression = `request.userInfo.username != 'davit' && request.name != '${name}'`;
  const policy = { metadata: { name }, spec: { matchConstraints, validations: [{ expression, message: MESSAGE }] } };
  const binding = { metadata: { name }, spec: { policyName: name, validationActions: ['Deny'] } };
  await stage.client.create(RESOURCES.Policy, policy);
  await stage.client.create(RESOURCES.PolicyBinding, binding);
  await untilInForce(stage, name, true);
  return true;
}

export async function lift(stage: Stage) {
  const names = [...stage.denials];
  stage.denials.clear();
  for (const name of names) {
    await stage.client.delete(RESOURCES.PolicyBinding, { name });
    await stage.client.delete(RESOURCES.Policy, { name });
  }
  for (const name of names) await untilInForce(stage, name, false);
  return names.length > 0;
}
