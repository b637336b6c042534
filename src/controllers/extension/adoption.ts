// Takes over what an earlier owner left: OLM v1's Helm release, or revisions that were orphaned.
import type { ClusterExtension } from '../../../api/cluster-extension.ts';
import { Annotation } from '../../../api/keys.ts';
import type { Manifest } from '../../../api/object.ts';
import { newestDeployed, readRelease } from '../../install/adopt/olm-v1.ts';
import { annotationOf, isGenerated, isMigrated, owningExtensionUid, type History } from '../../revision/history.ts';
import { certProviderIn, lackingPermissions } from '../../install/draft.ts';
import { bundleAnnotations, settingsAnnotations, storedForm, type Account } from '../../revision/build.ts';
import { SECRETS } from '../../kube/resources.ts';
import { pack } from '../../revision/packing.ts';
import { Failure } from '../../util/errors.ts';
import type { Context, SystemSecret } from '../context.ts';
import { amend, publish } from './publish.ts';

/** The refusal of an account for objects that exist already. */
export function accountRefusal(lacking: string, isOlmv1s: boolean): Failure {
  const remedy =
    'Grant what is missing, remove spec.serviceAccount, or run the controller with --service-account=ignore.';
  const warning =
    ' Until then its CRDs are owned as OLM v1 left them: a delete with --cascade=foreground would take their data.';
  return new Failure(`${lacking}\nThe extension keeps running untouched. ${remedy}${isOlmv1s ? warning : ''}`);
}

export function unadoptedRecord(context: Context, { metadata }: ClusterExtension): SystemSecret | undefined {
  const records = context
    .helmRecordsOf(metadata.name)
    .filter(({ ownerUid }) => (ownerUid ?? metadata.uid) === metadata.uid);
  const record = newestDeployed(records);
  return record?.adopted ? undefined : record;
}

/** Resolves to whether the adoption is over. Until then no other revision may follow, or it could strand objects. */
export async function adoptRelease(
  context: Context,
  extension: ClusterExtension,
  history: History,
  record: SystemSecret,
  account: Account | undefined,
): Promise<boolean> {
  const { client, contents, secrets } = context;
  const { newest, all } = history;
  const isUnderWay = !!newest && isMigrated(newest) && all.length === 1;
  if (all.length === 0 || (isUnderWay && !contents.hasSecrets(newest))) {
    const { target, objects: released } = await readRelease(client, record.metadata);
    const objects = released.map((object) => storedForm(extension, target, object));
    const lacking = await lackingPermissions(client, extension, account, objects, []);
    if (lacking) throw accountRefusal(lacking, true);
    const annotations = {
      ...bundleAnnotations(extension, target),
      ...settingsAnnotations(extension, account),
      [Annotation.certProvider]: certProviderIn(objects),
    };
    await publish(context, extension, history, { phases: pack(objects), annotations, migrated: true });
    return false;
  }
  if (isUnderWay && !newest.status?.phases) return false;

  // The record stays, for a way back; the mark keeps it from being adopted twice.
  const patch = { metadata: { annotations: { [Annotation.adopted]: 'true' } } };
  secrets.observe(await client.mergePatch<Manifest>(SECRETS, record.metadata, patch, { metadataOnly: true }));
  return true;
}

export async function adoptOrphans(context: Context, extension: ClusterExtension, { all }: History): Promise<void> {
  for (const revision of all.filter(isGenerated)) {
    const owner = owningExtensionUid(revision);
    if (owner === extension.metadata.uid) continue;
    const [name, packageName] = [revision.metadata.name, annotationOf(revision, Annotation.packageName)];
    if (owner)
      throw new Failure(`ClusterObjectSet ${name}, of an earlier extension of this name, has yet to be removed`);
    if (packageName !== extension.spec.source.catalog.packageName) {
      throw new Failure(
        `ClusterObjectSet ${name} was left by an extension of this name, and holds package "${packageName}"; delete it, or choose another name`,
        'Blocked',
      );
    }
    await amend(context, extension, revision, {});
  }
}
