// The checks that stand between rendered objects and a new revision.
import type { ClusterExtension } from '../../../api/cluster-extension.ts';
import { isCrd, type KubeObject, type Manifest } from '../../../api/object.ts';
import type { History } from '../../revision/history.ts';
import { crdSafety, lackingPermissions } from '../../install/draft.ts';
import type { Account } from '../../revision/build.ts';
import { CRDS, NAMESPACES } from '../../kube/resources.ts';
import { Failure } from '../../util/errors.ts';
import type { Context } from '../context.ts';

export interface Job {
  extension: ClusterExtension;
  history: History;
  account: Account | undefined;
}

const FINDINGS_SHOWN = 5;

/** Throws what blocks. CRDs that are the cluster's own, as when going back, have nothing to be compared with. */
export async function preflight(
  context: Context,
  { extension, account }: Job,
  objects: Manifest[],
  dropped: KubeObject[],
  hasLiveCrds: boolean,
): Promise<void> {
  const { client, namespaces, extensionReporter } = context;
  const { namespace } = extension.spec;
  if (!namespaces.get(namespace) && !(await client.get(NAMESPACES, { name: namespace }, { metadataOnly: true }))) {
    throw new Failure(`namespace "${namespace}" not found: create it, and this extension goes on by itself`);
  }
  await context.objects.watch(CRDS);
  const changing = objects.filter(
    (object) => !hasLiveCrds && isCrd(object) && context.objects.get(CRDS, object.metadata),
  );
  const [lacking, { blocking, findings }] = await Promise.all([
    lackingPermissions(client, extension, account, objects, dropped),
    crdSafety(client, extension, changing, dropped),
  ]);
  if (lacking || blocking) throw new Failure([blocking, lacking].filter(Boolean).join('\n'));
  if (findings.length === 0) return;
  const lines = findings
    .slice(0, FINDINGS_SHOWN)
    .map(({ crd, path, message }) => [crd, path, message].filter(Boolean).join(': '));
  const message = `${findings.length} CRD change(s) were let through:\n${lines.join('\n')}`;
  extensionReporter.event(extension, 'Warning', 'CRDChanged', message);
}
