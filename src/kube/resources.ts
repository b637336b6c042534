/** Where objects of one kind and version live in the API. */
export interface Resource {
  apiVersion: string;
  kind: string;
  plural: string;
  namespaced: boolean;
}

export const namespaced = (apiVersion: string, kind: string, plural: string): Resource => ({
  apiVersion,
  kind,
  plural,
  namespaced: true,
});
export const clusterScoped = (apiVersion: string, kind: string, plural: string): Resource => ({
  apiVersion,
  kind,
  plural,
  namespaced: false,
});

export const CONFIG_MAPS = namespaced('v1', 'ConfigMap', 'configmaps');
export const EVENTS = namespaced('v1', 'Event', 'events');
export const NAMESPACES = clusterScoped('v1', 'Namespace', 'namespaces');
export const NODES = clusterScoped('v1', 'Node', 'nodes');
export const PODS = namespaced('v1', 'Pod', 'pods');
export const SECRETS = namespaced('v1', 'Secret', 'secrets');
export const SERVICES = namespaced('v1', 'Service', 'services');
export const SERVICE_ACCOUNTS = namespaced('v1', 'ServiceAccount', 'serviceaccounts');
export const DEPLOYMENTS = namespaced('apps/v1', 'Deployment', 'deployments');
export const REPLICA_SETS = namespaced('apps/v1', 'ReplicaSet', 'replicasets');
export const LEASES = namespaced('coordination.k8s.io/v1', 'Lease', 'leases');
export const CRDS = clusterScoped('apiextensions.k8s.io/v1', 'CustomResourceDefinition', 'customresourcedefinitions');

export interface Address {
  name?: string;
  namespace?: string;
}

function segment(text: string): string {
  // Encoding leaves dots alone, and a proxy on the way may resolve them.
  if (text === '' || text === '.' || text === '..') throw new Error(`${JSON.stringify(text)} is not a valid name`);
  return encodeURIComponent(text);
}

export const versionPath = (apiVersion: string): string =>
  `/${apiVersion.includes('/') ? 'apis' : 'api'}/${apiVersion.split('/', 2).map(segment).join('/')}`;

export function pathOf(resource: Resource, { name, namespace }: Address = {}, subresource?: string): string {
  let path = versionPath(resource.apiVersion);
  if (resource.namespaced && namespace) path += `/namespaces/${segment(namespace)}`;
  path += `/${segment(resource.plural)}`;
  if (name !== undefined) path += `/${segment(name)}`;
  return subresource ? `${path}/${subresource}` : path;
}
