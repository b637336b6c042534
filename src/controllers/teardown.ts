// Sets up the teardown of some revisions, for archiving and for uninstalling alike.
import type { ClusterExtension, CrdPolicy } from '../../api/cluster-extension.ts';
import type { ClusterObjectSet } from '../../api/cluster-object-set.ts';
import { Annotation, Label } from '../../api/keys.ts';
import { groupKindOf, identityOf } from '../../api/object.ts';
import { annotationOf, isGenerated, shortened } from '../revision/history.ts';
import { accountFor, type Account } from '../revision/build.ts';
import type { Client } from '../kube/client.ts';
import { CRDS } from '../kube/resources.ts';
import { objectsOf } from '../revision/content.ts';
import type { LiveObject } from '../rollout/live.ts';
import { LISTED_KINDS, rankOf } from '../revision/phases.ts';
import { tearDown, type Waiting } from '../rollout/teardown/teardown.ts';
import type { Context } from './context.ts';

interface Removal {
  leaving: ClusterObjectSet[];
  /** Active revisions of the same owner, whose objects must stay. */
  staying: ClusterObjectSet[];
  account: Account | undefined;
  crdPolicy: CrdPolicy;
  extension?: ClusterExtension;
  /** The extension is going too, with whatever it holds itself. */
  uninstalling?: boolean;
}

export function writerAs({ client, serviceAccountMode }: Context, named: Account | undefined): Client {
  const account = accountFor(named, serviceAccountMode);
  return account ? client.impersonating(`system:serviceaccount:${account.namespace}:${account.name}`) : client;
}

const identityOfLive = ({ resource, metadata }: LiveObject): string => identityOf({ ...resource, metadata });

export async function remove(
  context: Context,
  { leaving, staying, account, crdPolicy, extension, uninstalling }: Removal,
): Promise<Waiting> {
  const { client, objects, contents, extensionReporter } = context;
  const own = await Promise.all(leaving.map((revision) => contents.get(revision).catch(() => undefined)));
  const declared = own.flatMap((content) => (content ? objectsOf(content) : LISTED_KINDS));
  // If a staying revision cannot be read, nothing is known to be unwanted, and so nothing goes.
  const kept = (await Promise.all(staying.map((revision) => contents.get(revision)))).flatMap(objectsOf);
  const wanted = new Set(
    kept.flatMap((object) => [identityOf(object), `${groupKindOf(object)} ${object.metadata.name}`]),
  );

  const uids = new Set(
    [...leaving, ...(extension && uninstalling ? [extension] : [])].map(({ metadata }) => metadata.uid ?? ''),
  );
  // A foreground deletion takes the revision's reference off anchored objects, and leaves them to us.
  const ownerName = extension && uninstalling && leaving.length > 0 ? shortened(extension.metadata.name) : undefined;
  const isStripped = (live: LiveObject): boolean =>
    !!ownerName && live.metadata.labels?.[Label.ownerName] === ownerName && !!live.variant?.includes('anchored');

  const isOfExtension = uninstalling || leaving.some(isGenerated);
  const phaseIndexOf = (live: LiveObject): number =>
    own[0]?.phases.findIndex((phase) =>
      phase.objects.some((object) => object.kind === live.resource.kind && object.metadata.name === live.metadata.name),
    ) ?? -1;
  const tell = (type: 'Normal' | 'Warning', reason: string, news: string) => (name: string) =>
    extension && extensionReporter.event(extension, type, reason, `CRD ${name} ${news}.`);
  const onKept = tell('Normal', 'CRDKept', `stays in the cluster, under the policy ${crdPolicy}`);
  const onGuarded = tell(
    'Warning',
    'CRDReadOnly',
    'has objects that could not be moved to its storage version; they may read incompletely, and cannot be changed, until it is installed again',
  );
  const packageName = extension?.spec.source.catalog.packageName ?? annotationOf(leaving[0], Annotation.packageName);

  try {
    return await tearDown({
      client,
      writer: () => writerAs(context, account),
      objects,
      kinds: [...new Map([CRDS, ...declared].map((kind) => [`${kind.apiVersion} ${kind.kind}`, kind])).values()],
      leaving: uids,
      isHeld: (live) => (live.holder ? uids.has(live.holder) : isStripped(live)),
      isWanted: (live) => wanted.has(identityOfLive(live)),
      rankOf: (live) => (isOfExtension || !own[0] ? rankOf(live.resource) : phaseIndexOf(live)),
      crds: isOfExtension ? { policy: crdPolicy, packageName, onKept, onGuarded } : undefined,
    });
  } finally {
    for (const revision of leaving) contents.dropManifests(revision);
  }
}
