// A restore from backup brings an extension back without its status, and often before its revisions. So what is
// installed is also kept in an annotation, from which the extension goes on.
import type { ClusterExtension } from '../../../api/cluster-extension.ts';
import type { ClusterObjectSet } from '../../../api/cluster-object-set.ts';
import { Annotation } from '../../../api/keys.ts';
import { satisfies } from '../../resolve/resolve.ts';
import type { CatalogView } from '../../resolve/types.ts';
import { parseVersion } from '../../resolve/version.ts';
import { inputDigestOf } from '../../revision/build.ts';
import { annotationOf, bundleOf, isSameVersion, type BundleRef, type History } from '../../revision/history.ts';
import { packageNameOf, requestOf } from '../../source/catalog.ts';
import { asOffered, type Desired } from '../choice.ts';
import { Failure } from '../../util/errors.ts';
import { parseJson, valueAt } from '../../util/json.ts';

export interface InstalledRecord {
  /** These two tell a restore from a manifest that was copied and changed. */
  extension: string;
  package: string;
  revision: number;
  bundle: BundleRef;
  inputDigest?: string;
}

export interface RestoreFacts {
  extension: ClusterExtension;
  history: History;
  /** Stored Secrets of this name that no revision owns, as only a restore leaves them. */
  hasRestoredSecrets: boolean;
  now: number;
}

const REVISIONS_DUE_MS = 120_000;
const RESTORE_DUE_MS = 600_000;

export function recordOf(extension: ClusterExtension, installed: ClusterObjectSet): string {
  const record: InstalledRecord = {
    extension: extension.metadata.name,
    package: packageNameOf(extension),
    revision: installed.spec.revision,
    bundle: bundleOf(installed),
    inputDigest: annotationOf(installed, Annotation.inputDigest),
  };
  return JSON.stringify(record);
}

/** Undefined if there is none that is this extension's and well formed. */
export function installedRecord(extension: ClusterExtension): InstalledRecord | undefined {
  const record = parseJson(extension.metadata.annotations?.[Annotation.installed]);
  const [name, version, image, release = ''] = ['name', 'version', 'image', 'release'].map((key) =>
    valueAt(record, ['bundle', key]),
  );
  const revision = valueAt(record, ['revision']);
  const isValid =
    valueAt(record, ['extension']) === extension.metadata.name &&
    valueAt(record, ['package']) === packageNameOf(extension) &&
    Number.isSafeInteger(revision) &&
    Number(revision) > 0 &&
    [name, version, image, release].every((text) => typeof text === 'string') &&
    parseVersion(String(version));
  return isValid ? (record as InstalledRecord) : undefined;
}

/** The bundle that edges and approvals count from, also when its revision is deleted or not restored yet. */
export function currentBundle({ extension, history, hasRestoredSecrets }: RestoreFacts): BundleRef | undefined {
  if (history.installed) return bundleOf(history.installed);
  const [recorded, reported] = [installedRecord(extension)?.bundle, extension.status?.install?.bundle];
  if (reported) return recorded && isSameVersion(recorded, reported) ? recorded : { ...reported, image: '' };
  // An exported manifest that is applied elsewhere with another version is a first install.
  const counts = recorded && (hasRestoredSecrets || satisfies(requestOf(extension).version ?? '', recorded.version));
  return counts ? recorded : undefined;
}

const isNew = ({ extension: { metadata, status }, now }: RestoreFacts, withinMs: number): boolean =>
  metadata.generation === 1 && !status?.install && now < Date.parse(metadata.creationTimestamp ?? '') + withinMs;

/**
 * The recorded bundle, to be applied before any upgrade: only then do its objects, and their fields, become ours again.
 * A changed spec, or time, ends the attempt.
 */
export function bundleToRestore(facts: RestoreFacts, catalogs: CatalogView[]): Desired | undefined {
  const { extension, history } = facts;
  const record = installedRecord(extension);
  if (history.installed || !record || !currentBundle(facts) || !isNew(facts, RESTORE_DUE_MS)) return undefined;
  const isOvertaken = history.newest && !isSameVersion(bundleOf(history.newest), record.bundle);
  return !isOvertaken && record.inputDigest === inputDigestOf(extension, record.bundle)
    ? asOffered(record.bundle, catalogs)
    : undefined;
}

/** For a backup that has no such annotation: only its revisions can tell what ran. */
export function awaitedRevisions(facts: RestoreFacts): Failure | undefined {
  const { extension, history, hasRestoredSecrets } = facts;
  if (history.newest || !hasRestoredSecrets || installedRecord(extension) || !isNew(facts, REVISIONS_DUE_MS))
    return undefined;
  const message =
    'its stored Secrets look restored from a backup, so it waits up to two minutes for its ClusterObjectSets, which say what was installed';
  return new Failure(message, { code: 'AwaitingRestore' });
}
