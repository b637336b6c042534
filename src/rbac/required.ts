// What an account needs to roll objects out and to remove them. The preflight and `davit rbac` both start here.
import type { CrdPolicy } from '../../api/cluster-extension.ts';
import { GROUP } from '../../api/keys.ts';
import { groupOf, isCrd, type KubeObject, type Manifest } from '../../api/object.ts';
import { REVISIONS } from '../../api/resources.ts';
import type { Resource } from '../kube/resources.ts';
import { valueAt } from '../util/json.ts';
import {
  checkCount,
  PermissionSet,
  permissionsOf,
  RBAC_GROUP,
  type Permission,
  type PolicyRule,
} from './permission.ts';
import { isBinding, isRole, RoleIndex, roleOf, rulesIn, scopeOf, selectorsOf, textOf } from './roles.ts';

export type Location = Pick<Resource, 'plural' | 'namespaced'>;

export interface Rollout {
  objects: readonly Manifest[];
  /** Objects of earlier revisions that are to be deleted. */
  dropped: readonly KubeObject[];
  crdPolicy: CrdPolicy;
}

export interface Surroundings {
  /** Undefined for a kind that is not served, unless one of the rollout's CRDs brings it. */
  locate: (object: KubeObject) => Location | undefined;
  /** Roles that the rollout does not ship, but may bind or aggregate. */
  roles: readonly Manifest[];
}

/** A write that passes the API server's escalation check with `bypass`, or else by holding all of `holds`. */
export interface Grant {
  bypass: Permission;
  /** Undefined if the role is unknown, so that only `bypass` will do. */
  holds?: Permission[];
}

export interface Requirements {
  /** What the requests themselves are authorized by. */
  requests: Permission[];
  grants: Grant[];
}

const EVERYTHING: PolicyRule[] = [
  { verbs: ['*'], apiGroups: ['*'], resources: ['*'] },
  { verbs: ['*'], nonResourceURLs: ['*'] },
];

// For any name, since each upgrade brings a new revision.
const BLOCK_OWNER_DELETION: Permission = { verb: 'update', group: GROUP, resource: `${REVISIONS.plural}/finalizers` };

export function locateByCrd(object: KubeObject, objects: readonly Manifest[]): Location | undefined {
  const crd = objects.find(
    (other) =>
      valueAt(other, ['spec', 'names', 'kind']) === object.kind &&
      valueAt(other, ['spec', 'group']) === groupOf(object.apiVersion) &&
      isCrd(other),
  );
  if (!crd) return undefined;
  const plural = textOf(valueAt(crd, ['spec', 'names', 'plural']));
  return { plural, namespaced: valueAt(crd, ['spec', 'scope']) === 'Namespaced' };
}

function requestsFor(object: KubeObject, at: Location, writes: string[], crdPolicy: CrdPolicy): Permission[] {
  const { name, namespace } = object.metadata;
  const target = { namespace: at.namespaced ? namespace : undefined, group: groupOf(object.apiVersion), name };
  const verbs = isCrd(object) && crdPolicy === 'Keep' ? writes : [...writes, 'delete'];
  const requests: Permission[] = verbs.map((verb) => ({ ...target, resource: at.plural, verb }));
  if (!isCrd(object)) return writes.length > 0 ? [...requests, BLOCK_OWNER_DELETION] : requests;
  if (crdPolicy !== 'Delete') return requests;
  const [resource = '', ...group] = name.split('.');
  return [...requests, { verb: 'delete', group: group.join('.'), resource }];
}

function grantOf(object: Manifest, roles: RoleIndex): Grant {
  const namespace = scopeOf(object);
  const on = (verb: string, { kind, metadata }: KubeObject, rules?: PolicyRule[]): Grant => ({
    bypass: { namespace, verb, group: RBAC_GROUP, resource: `${kind.toLowerCase()}s`, name: metadata.name },
    holds: rules && permissionsOf(rules, namespace),
  });
  if (isBinding(object)) return on('bind', roleOf(object), roles.rulesOf(roleOf(object)));
  // A selector can gather any role of the cluster, so the API server wants full authority for one.
  return on('escalate', object, selectorsOf(object).length > 0 ? EVERYTHING : rulesIn(object.rules));
}

export function requiredPermissions({ objects, dropped, crdPolicy }: Rollout, around: Surroundings): Requirements {
  const requests = (object: KubeObject, writes: string[]): Permission[] => {
    const at = around.locate(object) ?? locateByCrd(object, objects);
    return at ? requestsFor(object, at, writes, crdPolicy) : [];
  };
  const roles = new RoleIndex([...around.roles, ...objects]);
  let count = 0;
  return {
    requests: [
      ...objects.flatMap((object) => requests(object, ['create', 'patch'])),
      ...dropped.flatMap((object) => requests(object, [])),
    ],
    grants: objects
      .filter((object) => isRole(object) || isBinding(object))
      .map((object) => {
        const grant = grantOf(object, roles);
        checkCount((count += grant.holds?.length ?? 0));
        return grant;
      }),
  };
}

/**
 * The least that passes these escalation checks: what each role hands out, rather than its bypass. The exception is
 * a role that hands out its own bypass, which alone is then the narrower choice.
 */
export function permissionsToMeet(grants: readonly Grant[]): Permission[] {
  const options = grants.map(({ bypass, holds }) => {
    const permissions = !holds || new PermissionSet(holds).covers(bypass) ? [bypass] : holds;
    const granted = new PermissionSet(permissions);
    return { bypass, permissions, bypassed: grants.filter((other) => granted.covers(other.bypass)).length };
  });
  // What is chosen for one role may be the bypass of another, which then needs nothing.
  const chosen = new PermissionSet([]);
  for (const { bypass, permissions } of options.sort((a, b) => b.bypassed - a.bypassed))
    if (!chosen.covers(bypass)) chosen.add(permissions);
  return chosen.essential();
}
