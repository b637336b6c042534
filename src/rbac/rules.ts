// Permissions folded back into few rules, for manifests and for messages.
import { compareText } from '../util/json.ts';
import type { Permission, PolicyRule } from './permission.ts';

interface ScopedRules {
  /** Absent for cluster-wide rules. */
  namespace?: string;
  rules: PolicyRule[];
}

function ruleOf(permission: Permission): PolicyRule {
  const verbs = [permission.verb];
  if ('url' in permission) return { nonResourceURLs: [permission.url], verbs };
  const { group, resource, name } = permission;
  return { apiGroups: [group], resources: [resource], ...(name !== undefined && { resourceNames: [name] }), verbs };
}

/** Joins the rules that differ in `field` alone, which grants nothing that they did not. */
function joinOn(rules: PolicyRule[], field: keyof PolicyRule): PolicyRule[] {
  const joined = new Map<string, PolicyRule>();
  for (const rule of rules) {
    const key = JSON.stringify({ ...rule, [field]: field in rule });
    const first = joined.get(key);
    if (first) first[field]?.push(...(rule[field] ?? []));
    else joined.set(key, rule);
  }
  for (const rule of joined.values()) rule[field]?.sort(compareText);
  return [...joined.values()];
}

const JOIN_ORDER = ['verbs', 'resourceNames', 'resources', 'nonResourceURLs'] as const;

/** Rules that grant exactly these distinct permissions, each once, in a fixed order; cluster-wide ones first. */
export function toRules(permissions: readonly Permission[]): ScopedRules[] {
  const scopes = [...new Set(permissions.map(({ namespace }) => namespace ?? ''))];
  return scopes
    .sort(compareText)
    .map((scope) => scope || undefined)
    .map((namespace) => ({
      namespace,
      rules: JOIN_ORDER.reduce(joinOn, permissions.filter((it) => it.namespace === namespace).map(ruleOf)).sort(
        (a, b) => compareText(JSON.stringify(a), JSON.stringify(b)),
      ),
    }));
}

export const describeScope = (namespace?: string): string =>
  namespace === undefined ? 'cluster-wide' : `in namespace ${namespace}`;

/** Such as `create, patch on deployments.apps named "web"`. */
export function describeRule({
  verbs,
  apiGroups = [],
  resources = [],
  resourceNames,
  nonResourceURLs,
}: PolicyRule): string {
  const qualified = (group: string): string[] =>
    resources.map((resource) => (group ? resource.replace(/^[^/]*/, (plural) => `${plural}.${group}`) : resource));
  const targets = nonResourceURLs?.map((url) => `URL ${url}`) ?? apiGroups.flatMap(qualified);
  const names = resourceNames ? ` named ${resourceNames.map((name) => JSON.stringify(name)).join(', ')}` : '';
  return `${verbs.join(', ')} on ${targets.join(', ')}${names}`;
}

/** One line a rule. */
export const describePermissions = (permissions: readonly Permission[]): string[] =>
  toRules(permissions).flatMap(({ namespace, rules }) =>
    rules.map((rule) => `${describeScope(namespace)}: ${describeRule(rule)}`),
  );
