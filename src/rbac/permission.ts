// Single permissions, and which of them imply which, by the rules of Kubernetes RBAC.
import { Failure } from '../util/errors.ts';

export const RBAC_GROUP = 'rbac.authorization.k8s.io';

export interface PolicyRule {
  verbs: string[];
  apiGroups?: string[];
  resources?: string[];
  resourceNames?: string[];
  nonResourceURLs?: string[];
}

/** One verb on one thing. Without `namespace` it is cluster-wide; without `name`, for any name. */
export type Permission = { namespace?: string; verb: string } & (
  { group: string; resource: string; name?: string } | { url: string }
);

const MAX_PERMISSIONS = 200_000;

export function checkCount(count: number): void {
  if (count > MAX_PERMISSIONS)
    throw new Failure(`the RBAC rules spell out more than ${MAX_PERMISSIONS} permissions, too many to check`);
}

function countOf({
  verbs,
  apiGroups = [],
  resources = [],
  resourceNames = [],
  nonResourceURLs = [],
}: PolicyRule): number {
  return verbs.length * (apiGroups.length * resources.length * (resourceNames.length || 1) + nonResourceURLs.length);
}

export function permissionsOf(rules: readonly PolicyRule[], namespace?: string): Permission[] {
  checkCount(rules.reduce((sum, rule) => sum + countOf(rule), 0));
  return rules.flatMap(({ verbs, apiGroups = [], resources = [], resourceNames = [], nonResourceURLs = [] }) => {
    const names = resourceNames.length > 0 ? resourceNames : [undefined];
    return verbs.flatMap((verb): Permission[] => [
      ...apiGroups.flatMap((group) =>
        resources.flatMap((resource) => names.map((name) => ({ namespace, verb, group, resource, name }))),
      ),
      ...nonResourceURLs.map((url) => ({ namespace, verb, url })),
    ]);
  });
}

export const permissionKey = (it: Permission): string =>
  JSON.stringify(
    'url' in it ? [it.namespace, it.verb, it.url] : [it.namespace, it.verb, it.group, it.resource, it.name],
  );

const orWider = <T>(value: T, widest: T): T[] => (value === widest ? [value] : [value, widest]);

/** The permission itself, then every other that implies it. */
function* implying(permission: Permission): Generator<Permission> {
  for (const namespace of orWider(permission.namespace, undefined))
    for (const verb of orWider(permission.verb, '*'))
      if ('url' in permission) {
        const { url } = permission;
        const prefixes = Array.from({ length: url.length + 1 }, (_, length) => `${url.slice(0, length)}*`);
        for (const wider of new Set([url, ...prefixes])) yield { namespace, verb, url: wider };
      } else {
        const slash = permission.resource.indexOf('/');
        const anyParent = slash < 0 ? '*' : `*${permission.resource.slice(slash)}`;
        for (const group of orWider(permission.group, '*'))
          for (const resource of new Set([permission.resource, anyParent, '*']))
            for (const name of orWider(permission.name, undefined)) yield { namespace, verb, group, resource, name };
      }
}

export class PermissionSet {
  readonly #members = new Map<string, Permission>();

  constructor(permissions: Iterable<Permission>) {
    this.add(permissions);
  }

  add(permissions: Iterable<Permission>): void {
    for (const permission of permissions) this.#members.set(permissionKey(permission), permission);
  }

  covers(permission: Permission): boolean {
    for (const wider of implying(permission)) if (this.#members.has(permissionKey(wider))) return true;
    return false;
  }

  /** The members that no other member implies. */
  essential(): Permission[] {
    return [...this.#members.values()].filter((member) =>
      [...implying(member)].slice(1).every((wider) => !this.#members.has(permissionKey(wider))),
    );
  }
}
