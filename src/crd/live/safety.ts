// Decides whether the CRDs of a bundle may replace the ones in the cluster.
import type { Manifest } from '../../../api/object.ts';
import { diffCrd, droppedCrd, refusedChanges } from '../diff/diff.ts';
import { error, isError, sortFindings, warning, type CrdFinding } from '../diff/finding.ts';
import { blockingMessage } from '../diff/summary.ts';
import type { Crd } from '../types.ts';
import { toV1 } from '../v1beta1.ts';
import type { Client } from '../../kube/client.ts';
import { CRDS } from '../../kube/resources.ts';
import { mapBounded } from '../../util/concurrency.ts';
import { messageOf } from '../../util/errors.ts';
import { checkStoredObjects } from './stored-objects.ts';

export type Enforcement = 'Strict' | 'LiveData' | 'None';

interface CrdUpgrades {
  crds: Manifest[];
  /** The names of the CRDs that the bundle no longer ships. */
  dropped: string[];
  enforcement: Enforcement;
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

async function checkOne(client: Client, live: Crd, next: Crd, enforcement: Enforcement): Promise<Outcome> {
  const changes = enforcement === 'None' ? refusedChanges(live, next) : await diffCrd(live, next);
  const blockers = changes.filter(enforcement === 'Strict' ? isError : ({ effect }) => effect === 'refused');
  const objects = await objectFindings(client, live, next, changes, enforcement === 'Strict');
  return { findings: [...changes, ...objects.findings], blockers: [...new Set([...blockers, ...objects.blockers])] };
}

/** Only reads. A CRD that the cluster lacks passes. */
export async function checkCrdUpgrades(
  client: Client,
  { crds, dropped, enforcement }: CrdUpgrades,
): Promise<CrdVerdict> {
  const compared: string[] = [];
  const outcomes = await mapBounded(crds, CRDS_AT_ONCE, async (manifest): Promise<Outcome> => {
    const live = await client.get(CRDS, { name: manifest.metadata.name });
    if (!live) return { findings: [], blockers: [] };
    compared.push(manifest.metadata.name);
    return checkOne(client, toV1(live), toV1(manifest), enforcement);
  });
  const removals = await mapBounded(dropped, CRDS_AT_ONCE, async (name) =>
    (await client.get(CRDS, { name }, { metadataOnly: true })) ? [droppedCrd(name)] : [],
  );

  const findings = sortFindings([...outcomes.flatMap((outcome) => outcome.findings), ...removals.flat()]);
  const blockers = sortFindings(outcomes.flatMap((outcome) => outcome.blockers));
  if (blockers.length === 0) return { findings, compared: compared.sort() };

  const liveDataWouldPass = blockers.every(
    ({ check, effect }) => effect !== 'refused' && !check.startsWith('storedObject'),
  );
  const remedy = liveDataWouldPass ? LIVE_DATA_HINT : undefined;
  const blocking = blockingMessage(blockers) + (remedy ? `\n${remedy}` : '');
  return { findings, compared: compared.sort(), blocking, blockers, remedy };
}
