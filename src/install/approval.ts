// What `spec.upgrade.approval: Manual` lets through.
import type { AvailableUpgrade, BundleIdentity, ExtensionSpec } from '../../api/cluster-extension.ts';
import { Annotation } from '../../api/keys.ts';
import { compareReleased } from '../resolve/resolve.ts';
import { splitRelease, versionWithRelease } from '../resolve/version.ts';
import {
  annotationOf,
  bundleOf,
  identityOfBundle,
  isSameVersion,
  type BundleRef,
  type History,
} from '../revision/history.ts';
import { Failure } from '../util/errors.ts';

const isManual = ({ upgrade }: ExtensionSpec): boolean => upgrade?.approval === 'Manual';

/** The highest version that may be installed without a further approval, if there is a limit. */
export function approvedLimit(spec: ExtensionSpec, current: BundleIdentity | undefined): string | undefined {
  if (!isManual(spec) || !current) return undefined;
  return approvalBeyond(spec, current) ?? versionWithRelease(current);
}

/** The approved version, unless it is used up. It does not cover a later release of the version that runs. */
export function approvalBeyond({ upgrade }: ExtensionSpec, current: BundleIdentity): string | undefined {
  const approved = upgrade?.approvedVersion;
  return approved && compareReleased(splitRelease(approved), current) > 0 ? approved : undefined;
}

const digestIn = (image: string): string | undefined => image.split('@')[1];

/** The bundle as it was when its version was last used, if the catalog has given that version another image since. */
export function unapprovedImage(
  spec: ExtensionSpec,
  chosen: BundleRef,
  current: BundleRef,
  { all }: History,
): BundleRef | undefined {
  const revision = all.findLast((candidate) => isSameVersion(bundleOf(candidate), chosen));
  const earlier = revision ? bundleOf(revision) : isSameVersion(current, chosen) ? current : undefined;
  if (!isManual(spec) || !earlier?.image || [earlier.image, spec.upgrade?.approvedImage].includes(chosen.image))
    return undefined;
  const digest = digestIn(earlier.image) ?? annotationOf(revision, Annotation.bundleDigest);
  return digest && digest === digestIn(chosen.image) ? undefined : earlier;
}

/** Whether a tag that has been pulled before is taken as it is now. */
export const followsMovedTag = (spec: ExtensionSpec, image: string): boolean =>
  !isManual(spec) || spec.upgrade?.approvedImage === image;

export const versionToApprove = (bundle: BundleIdentity): AvailableUpgrade => ({
  ...identityOfBundle(bundle),
  message: `set spec.upgrade.approvedVersion to ${versionWithRelease(bundle)}`,
});

export const imageToApprove = (bundle: BundleRef): AvailableUpgrade => ({
  ...identityOfBundle(bundle),
  image: bundle.image,
  message: `set spec.upgrade.approvedImage to ${bundle.image}`,
});

/** A status that an earlier release wrote has no message. */
export const describeUpgrade = (upgrade: AvailableUpgrade): { what: string; remedy: string } => ({
  what: `${upgrade.image ? 'a new image for ' : ''}${versionWithRelease(upgrade)} waits for approval`,
  remedy: upgrade.message ?? versionToApprove(upgrade).message ?? '',
});

export const awaitingApproval = ({ name, message }: AvailableUpgrade): Failure =>
  new Failure(`the upgrade to bundle ${JSON.stringify(name)} waits for approval: ${message}`, {
    code: 'ApprovalRequired',
    data: { bundle: name },
  });
