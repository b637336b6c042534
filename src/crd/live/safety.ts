// Decides whether the CRDs of a bundle may replace the ones in the cluster.
import type { Enforcement } from '../../../api/cluster-extension.ts';
import type { KubeObject, Manifest } from '../../../api/object.ts';
import { sameJson } from '../data/values.ts';
import { hasWebhook } from '../versions.ts';
import { diffCrd, droppedCrd, refusedChanges } from '../diff/diff.ts';
import { error, isError, sortFindings, warning, type CrdFinding } from '../diff/finding.ts';
import { blockingMessage } from '../diff/summary.ts';
import type { Crd } from '../types.ts';
import { toV1 } from '../v1beta1.ts';
import type { Client } from '../../kube/client.ts';
import { CRDS } from '../../kube/resources.ts';
import { mapBounded } from '../../util/concurrency.ts';
import { Failure, messageOf } from '../../util/errors.ts';
import { checkStoredObjects } from './stored-objects.ts';

interface CrdUpgrades {
  crds: Manifest[];
  /** The names of the CRDs that the bundle no longer ships. */
  dropped: string[];
  enforcement: Enforcement;
  /** A CRD as the installed bundle has it, so that what others have added since is not held against the new one. */
  installed?: (name: string) => Promise<Manifest | undefined>;
}

interface CrdVerdict {
  findings: CrdFinding[];
  /** The names of the CRDs that the cluster has already. */
  compared: string[];
  /** Why the upgrade must not go on. The same state always gives the same text. */
  blocking?: string;
  /** The findings behind `blocking`, and the setting that would let them pass, if one would. */
  blockers?: CrdFinding[];
  remedy?: string;
}

interface Outcome {
  findings: CrdFinding[];
  blockers: CrdFinding[];
}

// A live CRD can take megabytes once parsed.
const CRDS_AT_ONCE = 4;

const LIVE_DATA_HINT =
  'To allow changes that harm no stored object, set spec.install.preflight.crdUpgradeSafety.enforcement to LiveData.';

/** What the stored objects add to the findings. */
async function objectFindings(
  client: Client,
  live: Crd,
  next: Crd,
  changes: CrdFinding[],
  strict: boolean,
): Promise<Outcome> {
  const crd = live.metadata.name;
  try {
    const { harmed, unjudged } = await checkStoredObjects(client, live, next, changes);
    const message = 'objects exist, and what the other changes would do to them cannot be judged';
    const findings = unjudged.length > 0 ? [...harmed, { ...error('storedObjects', message, 'unknown'), crd }] : harmed;
    return { findings, blockers: [...findings, ...unjudged] };
  } catch (cause) {
    // An upgrade may be the very cure for a dead conversion webhook, so Strict lets it pass if it can prune nothing.
    const blocks = !strict || changes.some(({ effect }) => effect === 'prunes');
    const message = `the objects cannot be listed, so they were not checked: ${messageOf(cause)}`;
    const findings = [{ ...(blocks ? error : warning)('storedObjects', message, 'unknown'), crd }];
    return { findings, blockers: findings.filter(isError) };
  }
}

async function compareSchemas(old: Crd, next: Crd, enforcement: Enforcement): Promise<Outcome> {
  const findings = enforcement === 'None' ? refusedChanges(old, next) : await diffCrd(old, next);
  return {
    findings,
    blockers: findings.filter(enforcement === 'Strict' ? isError : ({ effect }) => effect === 'refused'),
  };
}

/** The CRDs of one bundle against their namesakes in another, where no cluster has the first. */
export async function compareBundles(
  before: KubeObject[],
  crds: Manifest[],
  enforcement: Enforcement,
): Promise<Outcome> {
  const outcomes = await mapBounded(crds, 1, async (next) => {
    const old = before.find(({ metadata }) => metadata.name === next.metadata.name);
    return old ? compareSchemas(toV1(old), toV1(next), enforcement) : { findings: [], blockers: [] };
  });
  return {
    findings: outcomes.flatMap(({ findings }) => findings),
    blockers: outcomes.flatMap(({ blockers }) => blockers),
  };
}

export async function checkCrd(client: Client, live: Crd, next: Crd, enforcement: Enforcement): Promise<Outcome> {
  const { findings: changes, blockers } = await compareSchemas(live, next, enforcement);
  const objects = await objectFindings(client, live, next, changes, enforcement === 'Strict');
  return { findings: [...changes, ...objects.findings], blockers: [...new Set([...blockers, ...objects.blockers])] };
}

/**
 * What `next` would make of the live CRD, given the bundle that was applied last. A conversion webhook that neither
 * bundle has is someone else's, and stays. Undefined if the two bundles agree, so that nothing of the live CRD need go.
 */
export function bundleChange(live: Crd, next: Crd, earlier: Manifest | undefined): Crd | undefined {
  const before = earlier && toV1(earlier);
  if (!before || hasWebhook(before) !== hasWebhook(next) || refusedChanges(before, next).length > 0) return next;
  if (sameJson(before.spec.versions, next.spec.versions)) return undefined;
  return hasWebhook(live) && !hasWebhook(next)
    ? { ...next, spec: { ...next.spec, conversion: live.spec.conversion } }
    : next;
}

/** Whether it blocks under LiveData too. */
export const concernsData = ({ check, effect }: CrdFinding): boolean =>
  effect === 'refused' || check.startsWith('storedObject');

export const remedyFor = (blockers: CrdFinding[]): string | undefined =>
  blockers.some(concernsData) ? undefined : LIVE_DATA_HINT;

export function refusalOf(blockers: CrdFinding[]): Failure {
  const message = [blockingMessage(sortFindings(blockers)), remedyFor(blockers)].filter(Boolean).join('\n');
  return new Failure(message, { code: 'UnsafeCrdChange', data: { crd: blockers[0]?.crd ?? '' } });
}

/** Only reads. A CRD that the cluster lacks passes. */
export async function checkCrdUpgrades(
  client: Client,
  { crds, dropped, enforcement, installed }: CrdUpgrades,
): Promise<CrdVerdict> {
  const compared: string[] = [];
  const outcomes = await mapBounded(crds, CRDS_AT_ONCE, async (manifest): Promise<Outcome> => {
    const live = await client.get(CRDS, { name: manifest.metadata.name });
    if (!live) return { findings: [], blockers: [] };
    compared.push(manifest.metadata.name);
    const [current, next] = [toV1(live), toV1(manifest)];
    const outcome = await checkCrd(client, current, next, enforcement);
    const change =
      outcome.blockers.length > 0 ? bundleChange(current, next, await installed?.(next.metadata.name)) : next;
    if (!change) return { findings: [], blockers: [] };
    return change === next ? outcome : checkCrd(client, current, change, enforcement);
  });
  const removals = await mapBounded(dropped, CRDS_AT_ONCE, async (name) =>
    (await client.get(CRDS, { name }, { metadataOnly: true })) ? [droppedCrd(name)] : [],
  );

  const findings = sortFindings([...outcomes.flatMap((outcome) => outcome.findings), ...removals.flat()]);
  const blockers = sortFindings(outcomes.flatMap((outcome) => outcome.blockers));
  if (blockers.length === 0) return { findings, compared: compared.sort() };

  return {
    findings,
    compared: compared.sort(),
    blocking: refusalOf(blockers).message,
    blockers,
    remedy: remedyFor(blockers),
  };
}
