// The starter catalog: the bundles under catalogs/.
import type { ClusterCatalog } from '../../api/cluster-catalog.ts';
import { CATALOGS } from '../../api/resources.ts';
import { publishCatalog } from '../catalog/publish.ts';
import { Failure } from '../util/errors.ts';
import { inPackage } from '../util/package-root.ts';
import type { Child } from './child.ts';
import type { Sandbox } from './sandbox.ts';

const NAME = 'starter';

/** Resolves once the controller serves it. */
export async function serveStarterCatalog({ client, registry }: Sandbox, controller: Child): Promise<void> {
  const ref = `${registry.address}/${NAME}:latest`;
  await publishCatalog({ bundleDirs: [inPackage('catalogs')], to: ref });
  const { apiVersion, kind } = CATALOGS;
  const catalog = { apiVersion, kind, metadata: { name: NAME }, spec: { source: { type: 'Image', image: { ref } } } };
  await client.create(CATALOGS, catalog);
  await controller.until(async () => {
    const conditions = (await client.get<ClusterCatalog>(CATALOGS, { name: NAME }))?.status?.conditions ?? [];
    const blocked = conditions.find(({ type, status }) => type === 'Progressing' && status === 'False');
    if (blocked) throw new Failure(`the starter catalog cannot be served: ${blocked.message}`);
    return conditions.some(({ type, status }) => type === 'Serving' && status === 'True');
  });
}
