// An operator's webhook that fails closed would refuse the very fix for that operator. A match condition lets two
// things past: what Davit writes for this extension, and what Kubernetes does to roll its Deployments out.
import { FIELD_MANAGER, GROUP, Label } from '../../../api/keys.ts';
import { groupOf, type Manifest } from '../../../api/object.ts';
import { userNameOf } from '../../rbac/accounts.ts';
import { failsClosed, type DeclaredObject } from '../../revision/declared.ts';
import { isDeployment, LISTED_KINDS } from '../../revision/phases.ts';
import { objectsIn } from '../../util/json.ts';
import type { Pass } from '../pass.ts';

const WRITTEN_GROUPS = new Set(LISTED_KINDS.map(({ apiVersion }) => groupOf(apiVersion)));
const WORKLOAD_CONTROLLERS = [
  'system:kube-controller-manager',
  'system:serviceaccount:kube-system:deployment-controller',
  'system:serviceaccount:kube-system:replicaset-controller',
];
const GARBAGE_COLLECTORS = [
  'system:kube-controller-manager',
  'system:serviceaccount:kube-system:generic-garbage-collector',
];

// JSON's strings and lists are CEL's too.
const literal = (value: unknown): string => JSON.stringify(value);
const either = (test: string): string => `[object, oldObject].exists(o, o != null && has(o.metadata) && ${test})`;

function expression(ownerName: string, users: string[], deployments: DeclaredObject['metadata'][]): string {
  const label = literal(Label.ownerName);
  const isLabelled = `has(o.metadata.labels) && ${label} in o.metadata.labels && o.metadata.labels[${label}] == ${literal(ownerName)}`;
  const isByDavit = `request.operation == "DELETE" || has(request.options.fieldManager) && request.options.fieldManager.startsWith(${literal(FIELD_MANAGER)})`;
  const names = [...new Set(deployments.map(({ name }) => name.replaceAll('.', '[.]')))].sort().join('|');
  const namespaces = [...new Set(deployments.map(({ namespace }) => namespace ?? ''))].sort();
  // A ReplicaSet is named after its Deployment and a hash, and a Pod's generateName after its ReplicaSet.
  const isWorkload = (field: string, suffix: string): string =>
    `has(o.metadata.${field}) && o.metadata.${field}.matches(${literal(`^(${names})${suffix}$`)})`;
  const isReplicaSet = `request.resource.resource == "replicasets" && ${either(isWorkload('name', '-[a-z0-9]+'))}`;
  const isPod = `request.resource.resource == "pods" && ${either(isWorkload('generateName', '-[a-z0-9]+-'))}`;
  const isStatus = `request.resource.resource == "deployments" && ${either(isLabelled)}`;
  const isThere = `has(request.namespace) && request.namespace in ${literal(namespaces)}`;
  const isDependent = `has(o.metadata.ownerReferences) && o.metadata.ownerReferences.exists(r, r.kind == "Deployment" && r.name.matches(${literal(`^(${names})$`)}))`;
  const isBy = (who: string[]): string => `request.userInfo.username in ${literal(who)}`;
  const exempt = [
    `${isBy(users)} && (${isByDavit}) && (${either(isLabelled)} || ${isThere} && ${isReplicaSet})`,
    `${isBy(WORKLOAD_CONTROLLERS)} && ${isThere} && (${isReplicaSet} || ${isPod} || ${isStatus})`,
    // A node ends the old Pods, and the garbage collector frees what a replaced object owned.
    `request.userInfo.username.startsWith("system:node:") && ${isThere} && ${isPod}`,
    `${isBy(GARBAGE_COLLECTORS)} && request.operation == "UPDATE" && ${either(`(${isLabelled} || ${isThere} && ${isDependent})`)}`,
  ];
  return `!(${exempt.join(' || ')})`;
}

/** Undefined for an object that could not stand in the way of its extension. */
export async function exemptionFor(pass: Pass, { failsClosedOn }: DeclaredObject): Promise<string | undefined> {
  const { me, account } = pass;
  if (!me.extension || !failsClosedOn) return undefined;
  const objects = await pass.activeObjects();
  const isWritten = (group: string): boolean =>
    WRITTEN_GROUPS.has(group) || objects.some(({ apiVersion }) => groupOf(apiVersion) === group);
  if (!failsClosedOn.some(isWritten)) return undefined;
  const users = [await pass.username(), account && userNameOf(account)].filter((user) => user !== undefined);
  const deployments = objects.filter(isDeployment).map(({ metadata }) => metadata);
  return expression(me.extension.ownerName, users, deployments);
}

export function addExemption({ webhooks }: Manifest, exemption: string): void {
  for (const webhook of objectsIn(webhooks).filter(failsClosed)) {
    const condition = { name: `${GROUP}/not-its-own-repair`, expression: exemption };
    webhook.matchConditions = [...objectsIn(webhook.matchConditions), condition];
  }
}
