// Short ways to write RBAC objects.
import type { Manifest } from '../../api/object.ts';

const apiVersion = 'rbac.authorization.k8s.io/v1';

/** `rule('get list', 'deployments.apps', 'web')`; a resource that starts with `/` is a URL. */
export function rule(verbs: string, resource: string, ...resourceNames: string[]) {
  if (resource.startsWith('/')) return { verbs: verbs.split(' '), nonResourceURLs: [resource] };
  const [name = '', ...group] = resource.split('.');
  return { verbs: verbs.split(' '), apiGroups: [group.join('.')], resources: [name], resourceNames };
}

export const clusterRole = (name: string, rules: object[], labels?: Record<string, string>): Manifest => ({
  apiVersion,
  kind: 'ClusterRole',
  metadata: { name, labels },
  rules,
});

export const aggregatedRole = (name: string, matchLabels: object): Manifest => ({
  apiVersion,
  kind: 'ClusterRole',
  metadata: { name },
  aggregationRule: { clusterRoleSelectors: [{ matchLabels }] },
});

export const role = (namespace: string, name: string, rules: object[]): Manifest => ({
  apiVersion,
  kind: 'Role',
  metadata: { name, namespace },
  rules,
});

/** Binds a ClusterRole, or `Role/NAME`, to the account `NAMESPACE/NAME`: cluster-wide unless `namespace` is given. */
export function binding(name: string, to: string, account: string, namespace?: string): Manifest {
  const [accountNamespace, accountName] = account.split('/');
  const [kind, roleName] = to.startsWith('Role/') ? to.split('/') : ['ClusterRole', to];
  return {
    apiVersion,
    kind: namespace ? 'RoleBinding' : 'ClusterRoleBinding',
    metadata: { name, namespace },
    roleRef: { apiGroup: 'rbac.authorization.k8s.io', kind, name: roleName },
    subjects: [{ kind: 'ServiceAccount', name: accountName, namespace: accountNamespace }],
  };
}

export const serviceAccount = (namespace: string, name: string): Manifest => ({
  apiVersion: 'v1',
  kind: 'ServiceAccount',
  metadata: { name, namespace },
});

export const tokenSecret = (namespace: string, name: string, account: string): Manifest => ({
  apiVersion: 'v1',
  kind: 'Secret',
  metadata: { name, namespace, annotations: { 'kubernetes.io/service-account.name': account } },
  type: 'kubernetes.io/service-account-token',
});

export const deployment = (namespace: string, name: string, pod: object): Manifest => ({
  apiVersion: 'apps/v1',
  kind: 'Deployment',
  metadata: { name, namespace },
  spec: { template: { spec: pod } },
});
