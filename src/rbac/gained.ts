// What an upgrade lets its subjects do that they could not before.
import { keyOf, type Manifest } from '../../api/object.ts';
import { compareText } from '../util/json.ts';
import { PermissionSet, permissionsOf, RBAC_GROUP, type Permission, type PolicyRule } from './permission.ts';
import { isBinding, isRole, RoleIndex, roleOf, scopeOf, selectorsOf, subjectsOf } from './roles.ts';
import { toRules } from './rules.ts';

export interface Gain {
  /** Such as `ServiceAccount ops/manager`, or `holders of ClusterRole view` for an aggregated role. */
  subject: string;
  /** Absent for a cluster-wide gain. */
  namespace?: string;
  rules: PolicyRule[];
  /** Newly bound roles whose content the cluster decides, such as `ClusterRole cluster-admin`. */
  roles: string[];
}

interface Holding {
  subject: string;
  namespace?: string;
  permissions: Permission[];
  openRole?: string;
}

const AGGREGATE_TO = `${RBAC_GROUP}/aggregate-to-`;

function holdingsOf(objects: readonly Manifest[]): Holding[] {
  const index = new RoleIndex(objects);
  const roles = objects.filter(isRole);
  const aggregates = roles.filter((role) => selectorsOf(role).length > 0).map(({ metadata }) => metadata.name);
  const bound = objects.filter(isBinding).flatMap((binding) => {
    const [role, namespace] = [roleOf(binding), scopeOf(binding)];
    const rules = index.rulesOf(role);
    const permissions = permissionsOf(rules ?? [], namespace);
    const open = !rules || (role.kind === 'ClusterRole' && aggregates.includes(role.metadata.name));
    const openRole = open ? `${role.kind} ${role.metadata.name}` : undefined;
    return subjectsOf(binding).map((it) => ({ subject: `${it.kind} ${keyOf(it)}`, namespace, permissions, openRole }));
  });
  const aggregated = roles.flatMap((role) =>
    Object.entries(role.metadata.labels ?? {})
      .filter(([key, value]) => role.kind === 'ClusterRole' && key.startsWith(AGGREGATE_TO) && value === 'true')
      .map(([key]) => ({
        subject: `holders of ClusterRole ${key.slice(AGGREGATE_TO.length)}`,
        permissions: permissionsOf(index.rulesOf(role) ?? []),
      })),
  );
  return [...bound, ...aggregated];
}

function gainsOf(subject: string, before: Holding[], after: Holding[]): Gain[] {
  const held = new PermissionSet(before.flatMap(({ permissions }) => permissions));
  const gained = new PermissionSet(after.flatMap(({ permissions }) => permissions))
    .essential()
    // A URL is granted only by a cluster-wide binding.
    .filter((it) => !held.covers(it) && !('url' in it && it.namespace));
  const rules = toRules(gained);
  const newlyBound = after.filter(
    ({ openRole, namespace }) =>
      !before.some((old) => old.openRole === openRole && [undefined, namespace].includes(old.namespace)),
  );
  return [...new Set(after.map(({ namespace }) => namespace))]
    .map((namespace) => ({
      subject,
      namespace,
      rules: rules.find((scoped) => scoped.namespace === namespace)?.rules ?? [],
      roles: [...new Set(newlyBound.flatMap((it) => (it.namespace === namespace && it.openRole) || []))].sort(
        compareText,
      ),
    }))
    .filter((gain) => gain.rules.length + gain.roles.length > 0)
    .sort((a, b) => compareText(a.namespace ?? '', b.namespace ?? ''));
}

/** Sorted by subject, then scope. For a first install, `oldObjects` is empty. */
export function permissionsGained(oldObjects: readonly Manifest[], newObjects: readonly Manifest[]): Gain[] {
  const [before, after] = [holdingsOf(oldObjects), holdingsOf(newObjects)];
  return [...new Set(after.map(({ subject }) => subject))].sort(compareText).flatMap((subject) => {
    const own = (holding: Holding): boolean => holding.subject === subject;
    return gainsOf(subject, before.filter(own), after.filter(own));
  });
}
