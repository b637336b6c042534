// Roles and bindings, read from manifests that nobody has validated yet.
import { groupOf, identityOf, type KubeObject, type Manifest } from '../../api/object.ts';
import { labelMatcher, type LabelSelector } from '../kube/selector.ts';
import { objectsIn, valueAt } from '../util/json.ts';
import { RBAC_GROUP, type PolicyRule } from './permission.ts';

export const RBAC_VERSION = `${RBAC_GROUP}/v1`;

interface Subject {
  kind: string;
  name: string;
  namespace?: string;
}

export const textOf = (value: unknown): string => (typeof value === 'string' ? value : '');
const textsIn = (value: unknown): string[] => (Array.isArray(value) ? value.map(textOf) : []);

const isRbac = (object: KubeObject, ...kinds: string[]): boolean =>
  groupOf(object.apiVersion) === RBAC_GROUP && kinds.includes(object.kind);

export const isRole = (object: KubeObject): boolean => isRbac(object, 'Role', 'ClusterRole');
export const isBinding = (object: KubeObject): boolean => isRbac(object, 'RoleBinding', 'ClusterRoleBinding');

/** Where a role's or a binding's rules apply: its namespace, or undefined for everywhere. */
export const scopeOf = ({ kind, metadata }: KubeObject): string | undefined =>
  kind.startsWith('Cluster') ? undefined : metadata.namespace;

export const rulesIn = (value: unknown): PolicyRule[] =>
  objectsIn(value).map((rule) => ({
    verbs: textsIn(rule.verbs),
    apiGroups: textsIn(rule.apiGroups),
    resources: textsIn(rule.resources),
    resourceNames: textsIn(rule.resourceNames),
    nonResourceURLs: textsIn(rule.nonResourceURLs),
  }));

export const selectorsOf = (role: Manifest): LabelSelector[] =>
  objectsIn(valueAt(role, ['aggregationRule', 'clusterRoleSelectors']));

export function roleOf(binding: Manifest): KubeObject {
  const name = textOf(valueAt(binding, ['roleRef', 'name']));
  return valueAt(binding, ['roleRef', 'kind']) === 'Role'
    ? { apiVersion: RBAC_VERSION, kind: 'Role', metadata: { name, namespace: scopeOf(binding) } }
    : { apiVersion: RBAC_VERSION, kind: 'ClusterRole', metadata: { name } };
}

/** A service account that is named as a user comes back as the ServiceAccount. */
export const subjectsOf = (binding: Manifest): Subject[] =>
  objectsIn(binding.subjects).map((subject) => {
    const [kind, name] = [textOf(subject.kind), textOf(subject.name)];
    if (kind === 'ServiceAccount') return { kind, name, namespace: textOf(subject.namespace) || scopeOf(binding) };
    const [, namespace, account] = (kind === 'User' && /^system:serviceaccount:([^:]+):([^:]+)$/.exec(name)) || [];
    return account ? { kind: 'ServiceAccount', name: account, namespace } : { kind, name };
  });

export class RoleIndex {
  readonly #roles: Map<string, Manifest>;

  /** Of two roles with one name, the later counts. Other kinds are passed over. */
  constructor(objects: readonly Manifest[]) {
    this.#roles = new Map(objects.filter(isRole).map((role) => [identityOf(role), role]));
  }

  /** What a role grants once aggregation has filled it. Undefined if neither it nor any of its parts is known. */
  rulesOf(reference: KubeObject): PolicyRule[] | undefined {
    const role = this.#roles.get(identityOf(reference));
    const reached = new Set(role && [role]);
    for (const member of reached) for (const part of this.#partsOf(member)) reached.add(part);
    const plain = [...reached].filter((member) => selectorsOf(member).length === 0);
    return plain.length > 0 ? plain.flatMap(({ rules }) => rulesIn(rules)) : undefined;
  }

  #partsOf(role: Manifest): Manifest[] {
    return selectorsOf(role).flatMap((selector) => {
      const matches = labelMatcher(selector);
      return [...this.#roles.values()].filter(
        ({ kind, metadata }) => kind === 'ClusterRole' && matches(metadata.labels),
      );
    });
  }
}
