// Revisions with an extension's name and no owner: left by an orphaning delete, or restored from a backup.
import type { ClusterExtension } from '../../../api/cluster-extension.ts';
import type { ClusterObjectSet } from '../../../api/cluster-object-set.ts';
import { Annotation } from '../../../api/keys.ts';
import type { Amendment } from '../../revision/amend.ts';
import {
  annotationOf,
  bundleOf,
  isActive,
  isGenerated,
  isSameVersion,
  owningExtensionUid,
  type History,
} from '../../revision/history.ts';
import { packageNameOf } from '../../source/catalog.ts';
import { Failure } from '../../util/errors.ts';
import { installedRecord } from './restore.ts';

export const isAdoptable = (revision: ClusterObjectSet, extension: ClusterExtension): boolean =>
  isGenerated(revision) &&
  !owningExtensionUid(revision) &&
  annotationOf(revision, Annotation.packageName) === packageNameOf(extension);

export function orphansToAdopt(extension: ClusterExtension, history: History): Amendment[] {
  const own = history.all.filter(
    (it) => isActive(it) && owningExtensionUid(it) === extension.metadata.uid && !annotationOf(it, Annotation.adopted),
  );
  const orphans = history.all.filter((it) => isAdoptable(it, extension) && !it.metadata.deletionTimestamp);
  const record = orphans.length > 0 ? installedRecord(extension) : undefined;
  const wasInstalled = (revision: ClusterObjectSet): boolean =>
    revision.spec.revision === record?.revision && isSameVersion(bundleOf(revision), record.bundle);
  return orphans.map((revision) => ({
    revision,
    annotations: { [Annotation.adopted]: 'true', ...(wasInstalled(revision) && { [Annotation.restored]: 'true' }) },
    // The extension has moved on without it, so its higher number does not make it the newer one.
    archive: own.length > 0 && own.every(({ spec }) => spec.revision < revision.spec.revision),
  }));
}

/** A revision under the extension's name that it cannot have. */
export function revisionInTheWay(extension: ClusterExtension, { all }: History): Failure | undefined {
  const revision = all.find(
    (it) => isGenerated(it) && owningExtensionUid(it) !== extension.metadata.uid && !isAdoptable(it, extension),
  );
  if (!revision) return undefined;
  const [name, packageName] = [revision.metadata.name, annotationOf(revision, Annotation.packageName)];
  const data = { revision: name };
  if (owningExtensionUid(revision))
    return new Failure(`ClusterObjectSet ${name}, of an earlier extension of this name, has yet to be removed`, {
      code: 'AdoptionFailed',
      data,
    });
  return new Failure(
    `ClusterObjectSet ${name} was left by an extension of this name, and holds package "${packageName}"; ask for that package, or choose another name`,
    { code: 'NameTaken', data },
  );
}
