import { identityOf, type KubeObject, type Manifest } from '../../../api/object.ts';
import type { Client } from '../../kube/client.ts';
import type { Resource } from '../../kube/resources.ts';
import { RBAC_VERSION } from '../roles.ts';
import { mapBounded } from '../../util/concurrency.ts';

export const rbacResource = (kind: string): Resource => ({
  apiVersion: RBAC_VERSION,
  kind,
  plural: `${kind.toLowerCase()}s`,
  namespaced: !kind.startsWith('Cluster'),
});

/** Those of the roles that exist, with the rules that they have now. */
export async function readRoles(client: Client, references: readonly KubeObject[]): Promise<Manifest[]> {
  const named = references.filter(({ metadata }) => !['', '.', '..'].includes(metadata.name));
  const distinct = [...new Map(named.map((role) => [identityOf(role), role])).values()];
  const roles = await mapBounded(distinct, 8, ({ kind, metadata }) => client.get(rbacResource(kind), metadata));
  return roles.flatMap((role) => (role ? { ...role, aggregationRule: undefined } : []));
}
