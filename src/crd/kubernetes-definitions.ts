// Kubernetes' own OpenAPI definitions, by name, such as io.k8s.api.core.v1.NodeAffinity.
import type { Client } from '../kube/client.ts';
import { mapBounded } from '../util/concurrency.ts';
import { compareText } from '../util/json.ts';
import type { Schema } from './types.ts';

export type Definitions = ReadonlyMap<string, Schema>;

/** The definitions that ship with Davit. They are large, so nothing loads them before this is called. */
export async function bundledDefinitions(): Promise<Definitions> {
  const { definitions } = (await import('./kubernetes-definitions.generated.json')).default;
  return new Map(Object.entries(definitions as Record<string, Schema>));
}

/** The definitions of every API that a cluster serves, custom resources included, in name order. */
export async function clusterDefinitions(client: Pick<Client, 'request'>): Promise<Definitions> {
  const { paths } = await client.request<{ paths: Record<string, unknown> }>('GET', '/openapi/v3');
  const groupVersions = Object.keys(paths).filter((path) => /^(api|apis\/[\w.-]+)\/v\w+$/.test(path));
  const documents = await mapBounded(groupVersions.sort(), 4, async (path) => {
    type Document = { components?: { schemas?: Record<string, Schema> } };
    const { components } = await client.request<Document>('GET', `/openapi/v3/${path}`);
    return Object.entries(components?.schemas ?? {});
  });
  return new Map(documents.flat().sort(([a], [b]) => compareText(a, b)));
}
