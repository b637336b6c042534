import type { CrdPolicy, Enforcement } from '../../../api/cluster-extension.ts';
import { Annotation } from '../../../api/keys.ts';
import { isCrd, type Manifest } from '../../../api/object.ts';
import type { CrdFinding } from '../../crd/diff/finding.ts';
import { findingLine } from '../../crd/diff/summary.ts';
import { crdPolicyOf, enforcementOf } from '../../revision/build.ts';
import { ignoredPaths } from '../../revision/object-selector.ts';
import { CRD_VERSIONS } from '../../rollout/apply/tolerances.ts';
import { droppedFrom, type Check, type CheckInput } from './check.ts';

const FATES: Record<CrdPolicy, string> = {
  Delete: 'it is deleted with all its resources, as spec.uninstall.crds is Delete',
  DeleteIfUnused: 'it is deleted unless it has resources',
  Keep: 'it stays in the cluster',
};

interface Findings {
  findings: CrdFinding[];
  blockers: CrdFinding[];
}

const NONE: Findings = { findings: [], blockers: [] };
const lineOf = (finding: CrdFinding): string => `${finding.crd}: ${findingLine(finding)}`;

async function againstCluster(
  { extension, draft, facts, installed, isLater }: CheckInput,
  enforcement: Enforcement,
): Promise<Findings> {
  const crds: Manifest[] = [];
  for (const crd of draft.crds.filter(({ metadata }) => facts.mayHaveCrd(metadata.name)))
    if (!(await ignoredPaths(extension.spec.drift?.ignore ?? [], crd)).includes(CRD_VERSIONS)) crds.push(crd);
  if (!facts.client || crds.length === 0) return NONE;
  const { checkCrdUpgrades } = await import('../../crd/live/safety.ts');
  // Of today's state, only the stored resources and versions will still be there for a later draft.
  const mode = isLater && enforcement === 'Strict' ? 'LiveData' : enforcement;
  const { findings, blockers = [] } = await checkCrdUpgrades(facts.client, {
    crds,
    dropped: [],
    enforcement: mode,
    installed: async (name) => (await installed?.())?.find((it) => isCrd(it) && it.metadata.name === name),
  });
  return { findings: isLater ? blockers : findings, blockers };
}

async function againstEarlier(
  { draft, facts, earlier, isLater }: CheckInput,
  enforcement: Enforcement,
): Promise<Findings> {
  if (facts.client && !isLater) return NONE;
  const { compareBundles } = await import('../../crd/live/safety.ts');
  return compareBundles(earlier.filter(isCrd), draft.crds, enforcement);
}

/** The rollout judges each CRD again as it writes it. This finds out before anything is changed. */
export const crdSafety: Check = async (input) => {
  const { extension, draft, facts, objects, earlier, isPublished } = input;
  if (isPublished || draft.annotations[Annotation.reapplies]) return {};
  const enforcement = enforcementOf(extension);
  const results = [await againstCluster(input, enforcement), await againstEarlier(input, enforcement)];
  const blockers = results.flatMap((result) => result.blockers);
  const passed = results.flatMap((result) => result.findings).filter((finding) => !blockers.includes(finding));
  const dropped = objects ? droppedFrom(earlier, objects).filter(isCrd) : [];
  const result = {
    warnings: [
      ...passed.map(lineOf),
      ...dropped.map(
        ({ metadata }) => `${metadata.name}: the bundle no longer ships it; ${FATES[crdPolicyOf(extension)]}`,
      ),
    ],
    unchecked: facts.client || draft.crds.length === 0 ? [] : ["the cluster's own CRDs and their stored resources"],
  };
  if (blockers.length === 0) return result;
  const { refusalOf, remedyFor } = await import('../../crd/live/safety.ts');
  const remedy = remedyFor(blockers);
  const warnings = [...result.warnings, ...(remedy ? [remedy] : [])];
  return { ...result, warnings, failures: [refusalOf(blockers)], faults: blockers.map(lineOf) };
};
