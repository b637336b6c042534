// Applying Davit's manifests over OLM v1 replaces its operator-controller, but cannot remove these.
import type { Client } from '../kube/client.ts';
import { clusterScoped, DEPLOYMENTS } from '../kube/resources.ts';

const LEFTOVERS = [
  {
    resource: DEPLOYMENTS,
    name: 'catalogd-controller-manager',
    harm: 'it writes to the same ClusterCatalogs as Davit',
  },
  {
    resource: clusterScoped(
      'admissionregistration.k8s.io/v1',
      'MutatingWebhookConfiguration',
      'mutatingwebhookconfigurations',
    ),
    name: 'catalogd-mutating-webhook-configuration',
    harm: 'nothing answers it, so writes to ClusterCatalogs can fail',
  },
];

/** A warning for each part of OLM v1 that is in the way. */
export async function leftoverWarnings(client: Client, namespace: string): Promise<string[]> {
  const warnings: string[] = [];
  for (const { resource, name, harm } of LEFTOVERS) {
    if (!(await client.get(resource, { namespace, name }, { metadataOnly: true }).catch(() => undefined))) continue;
    const remedy = `kubectl delete ${resource.plural} ${name}${resource.namespaced ? ` -n ${namespace}` : ''}`;
    warnings.push(`OLM v1's ${resource.kind} ${name} is still there, and ${harm}. Run: ${remedy}`);
  }
  return warnings;
}
