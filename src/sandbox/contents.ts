// What a fresh cluster is given.
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { SYSTEM_NAMESPACE } from '../../api/keys.ts';
import type { KubeObject } from '../../api/object.ts';
import type { Client } from '../kube/client.ts';
import { CRDS, NAMESPACES, clusterScoped, pathOf } from '../kube/resources.ts';
import { readDocuments } from '../text/files.ts';
import { inPackage } from '../util/package-root.ts';
import type { Child } from './child.ts';

interface Crd extends KubeObject {
  spec: { group: string; names: { kind: string; plural: string }; versions: [{ name: string }] };
}

export const succeeds = (request: Promise<unknown>): Promise<boolean> =>
  request.then(
    () => true,
    () => false,
  );

/** Resolves once Davit's resources can be listed. */
export async function installDavitApi(client: Client, apiServer: Child): Promise<void> {
  const dir = inPackage('manifests/crds');
  const files = (await readdir(dir)).filter((name) => name.endsWith('.yaml'));
  const documents = (await Promise.all(files.map((name) => readDocuments(join(dir, name))))).flat() as Crd[];
  const crds = documents.filter(({ kind }) => kind === CRDS.kind);
  await client.create(NAMESPACES, { metadata: { name: SYSTEM_NAMESPACE } });
  await Promise.all(
    crds.map(async (crd) => {
      const { group, names, versions } = crd.spec;
      const resource = clusterScoped(`${group}/${versions[0].name}`, names.kind, names.plural);
      await client.apply(CRDS, crd.metadata, crd, { metadataOnly: true });
      await apiServer.until(() => succeeds(client.request('GET', pathOf(resource))));
    }),
  );
}
