// The kinds that a sequence touches. Naming them spares discovery, which is slow while CRDs come and go.
import * as kube from '../../../src/kube/resources.ts';
import { P } from '../extensions.ts';
import { groupOf } from './bundles.ts';

const RBAC = 'rbac.authorization.k8s.io/v1';
const ADMISSION = 'admissionregistration.k8s.io/v1';

export const RESOURCES = {
  ClusterCatalog: kube.clusterScoped(`${P}/v1`, 'ClusterCatalog', 'clustercatalogs'),
  ClusterExtension: kube.clusterScoped(`${P}/v1`, 'ClusterExtension', 'clusterextensions'),
  ClusterObjectSet: kube.clusterScoped(`${P}/v1`, 'ClusterObjectSet', 'clusterobjectsets'),
  ClusterRole: kube.clusterScoped(RBAC, 'ClusterRole', 'clusterroles'),
  ClusterRoleBinding: kube.clusterScoped(RBAC, 'ClusterRoleBinding', 'clusterrolebindings'),
  ConfigMap: kube.CONFIG_MAPS,
  CustomResourceDefinition: kube.CRDS,
  Deployment: kube.DEPLOYMENTS,
  Namespace: kube.NAMESPACES,
  Pod: kube.PODS,
  Secret: kube.SECRETS,
  Service: kube.SERVICES,
  ServiceAccount: kube.SERVICE_ACCOUNTS,
  Policy: kube.clusterScoped(ADMISSION, 'ValidatingAdmissionPolicy', 'validatingadmissionpolicies'),
  PolicyBinding: kube.clusterScoped(ADMISSION, 'ValidatingAdmissionPolicyBinding', 'validatingadmissionpolicybindings'),
};

export type KindName = keyof typeof RESOURCES;

export const notesOf = (name: string) => kube.namespaced(`${groupOf(name)}/v1`, 'Note', 'notes');
