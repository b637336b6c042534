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

const MAX_URL_PREFIX = 256;

type Step = string | undefined;
type Tree = Map<Step, Tree>;

/** For each part of a permission: its value, then every other value that implies it. */
function partsOf(permission: Permission): Step[][] {
  const common = [
    [permission.namespace, undefined],
    [permission.verb, '*'],
  ];
  if ('url' in permission) {
    const { url } = permission;
    const length = Math.min(url.length, MAX_URL_PREFIX) + 1;
    return [...common, [undefined], [url, ...Array.from({ length }, (_, end) => `${url.slice(0, end)}*`)]];
  }
  const { group, resource, name } = permission;
  const slash = resource.indexOf('/');
  return [...common, [group, '*'], [resource, slash < 0 ? '*' : `*${resource.slice(slash)}`, '*'], [name, undefined]];
}

function countPaths(tree: Tree | undefined, parts: Step[][], depth = 0): number {
  const steps = parts[depth];
  if (!tree || !steps) return tree ? 1 : 0;
  return steps.reduce(
    (sum, step, index) => (steps.indexOf(step) < index ? sum : sum + countPaths(tree.get(step), parts, depth + 1)),
    0,
  );
}

export class PermissionSet {
  readonly #tree: Tree = new Map();
  readonly #members: Permission[] = [];

  constructor(permissions: Iterable<Permission>) {
    this.add(permissions);
  }

  add(permissions: Iterable<Permission>): void {
    for (const permission of permissions) {
      let [tree, isNew] = [this.#tree, false];
      for (const [step] of partsOf(permission)) {
        isNew = !tree.has(step);
        const child = tree.get(step) ?? new Map<Step, Tree>();
        tree.set(step, child);
        tree = child;
      }
      if (isNew) this.#members.push(permission);
    }
  }

  covers(permission: Permission): boolean {
    return countPaths(this.#tree, partsOf(permission)) > 0;
  }

  /** The members that no other member implies. */
  essential(): Permission[] {
    return this.#members.filter((member) => countPaths(this.#tree, partsOf(member)) === 1);
  }
}
