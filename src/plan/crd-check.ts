// CRD safety for one step. Only the first step meets the CRDs that the cluster has now.
import { isCrd, type Manifest } from '../../api/object.ts';
import { diffCrd, refusedChanges } from '../crd/diff/diff.ts';
import { isError, type CrdFinding } from '../crd/diff/finding.ts';
import { findingLine } from '../crd/diff/summary.ts';
import { toV1 } from '../crd/v1beta1.ts';
import type { Client } from '../kube/client.ts';
import { checkCrdUpgrades, type Enforcement } from '../crd/live/safety.ts';
import { blocks, unchecked, warns, type Finding } from './report.ts';

interface CrdStep {
  before: Manifest[];
  crds: Manifest[];
  isFirst: boolean;
  enforcement: Enforcement;
}

const asFinding = (finding: CrdFinding, isBlocker: boolean): Finding =>
  (isBlocker ? blocks : warns)('crdSafety', `${finding.crd}: ${findingLine(finding)}`);

async function betweenBundles({ before, crds, enforcement }: CrdStep): Promise<Finding[]> {
  const findings: CrdFinding[] = [];
  for (const next of crds) {
    const old = before.find((object) => isCrd(object) && object.metadata.name === next.metadata.name);
    const compare = enforcement === 'None' ? refusedChanges : diffCrd;
    if (old) findings.push(...(await compare(toV1(old), toV1(next))));
  }
  return findings.map((it) => asFinding(it, enforcement === 'Strict' ? isError(it) : it.effect === 'refused'));
}

export async function crdFindings(client: Client | undefined, step: CrdStep): Promise<Finding[]> {
  const { crds, isFirst, enforcement } = step;
  if (crds.length === 0) return [];
  if (!client)
    return [
      ...(await betweenBundles(step)),
      unchecked('crdSafety', "the cluster's own CRDs and their stored resources"),
    ];

  // Of today's state, only the stored resources and versions will still be there for a later step.
  const mode = isFirst || enforcement === 'None' ? enforcement : 'LiveData';
  const { findings, blockers = [], remedy } = await checkCrdUpgrades(client, { crds, dropped: [], enforcement: mode });
  const live = (isFirst ? findings : blockers).map((it) => asFinding(it, blockers.includes(it)));
  if (remedy) live.push(warns('crdSafety', remedy));
  return isFirst ? live : [...live, ...(await betweenBundles(step))];
}
