// The controller stops at the first thing that blocks. A plan makes every check, for every step.
import { groupKindOf, isCrd, keyOf, type Manifest } from '../../api/object.ts';
import { crdPolicyOf, accountFor, namedAccountOf, recordedAccountOf } from '../revision/build.ts';
import { droppedFrom, lackingPermissions, unmetPrerequisites, type ClusterFacts } from '../install/draft.ts';
import { NAMESPACES } from '../kube/resources.ts';
import { isBinding, subjectsOf } from '../rbac/roles.ts';
import { isOptional } from '../revision/phases.ts';
import { messageOf, toFailure } from '../util/errors.ts';
import type { Baseline } from './baseline.ts';
import { crdFindings } from './crd-check.ts';
import type { ExtensionPath } from './cluster-facts.ts';
import type { Places } from './placement.ts';
import { blocks, unchecked, warns, type Check, type Finding } from './report.ts';
import type { Hop } from './hops.ts';
import type { PlanContext } from './context.ts';

interface Case {
  context: PlanContext;
  facts: ClusterFacts;
  places: Places;
  baseline: Baseline;
  step: Hop;
  /** The objects that the step finds in place. */
  before: Manifest[];
  isFirst: boolean;
}

const titleOf = ({ kind, metadata }: Manifest): string => `${kind} ${keyOf(metadata)}`;

async function namespace({
  context: { client, input },
  baseline,
  isFirst,
}: Pick<Case, 'context' | 'baseline' | 'isFirst'>): Promise<Finding[]> {
  const name = baseline.extension.spec.namespace;
  if (!isFirst || input.others.some((it) => groupKindOf(it) === 'Namespace' && it.metadata.name === name)) return [];
  if (!client) return baseline.history.installed ? [] : [unchecked('namespace', `whether "${name}" exists`)];
  const live = await client.get(NAMESPACES, { name }, { metadataOnly: true });
  if (!live) return [blocks('namespace', `namespace "${name}" not found: create it, or add it to the input`)];
  return live.metadata.deletionTimestamp ? [blocks('namespace', `namespace "${name}" is being deleted`)] : [];
}

async function minKubeVersion({ context, facts, step }: Case): Promise<Finding[]> {
  const wanted = step.needs?.minKubeVersion;
  if (!wanted) return [];
  if (!context.client) return [unchecked('minKubeVersion', `whether the cluster runs Kubernetes ${wanted} or later`)];
  const unmet = await unmetPrerequisites({ properties: [], minKubeVersion: wanted }, facts);
  return unmet ? [blocks('minKubeVersion', unmet)] : [];
}

async function dependencies({ context, facts, step }: Case): Promise<Finding[]> {
  const unmet = await unmetPrerequisites({ properties: step.needs?.properties ?? [] }, facts);
  if (!unmet) return [];
  return [
    context.client ? blocks('dependencies', unmet) : unchecked('dependencies', `going by the input alone, ${unmet}`),
  ];
}

async function permissions({ context, baseline, step, before }: Case): Promise<Finding[]> {
  const { extension, history } = baseline;
  let account;
  try {
    account = accountFor(namedAccountOf(extension), context.settings.serviceAccount);
  } catch (error) {
    return [blocks('permissions', toFailure(error).message)];
  }
  const { objects, isPublished } = step;
  if (!account || !objects) return [];
  if (isPublished && history.newest && recordedAccountOf(history.newest)?.name === account.name) return [];
  const [key, { client, input }] = [keyOf(account), context];
  if (!client) return [unchecked('permissions', `what ServiceAccount ${key} may do`)];
  const lacking = await lackingPermissions(client, extension, account, objects, droppedFrom(before, objects));
  if (!lacking) return [];
  // The API server reviews only the RBAC that it has.
  const isInInput = input.others.some(
    (it) => isBinding(it) && subjectsOf(it).some((subject) => keyOf(subject) === key),
  );
  const caveat = "the input's RBAC counts only once it is applied. Until then, ";
  return [isInInput ? unchecked('permissions', caveat + lacking) : blocks('permissions', lacking)];
}

async function crdSafety({ context, baseline: { extension }, step, before, isFirst }: Case): Promise<Finding[]> {
  if (step.isPublished) return [];
  const enforcement = extension.spec.install?.preflight?.crdUpgradeSafety?.enforcement ?? 'Strict';
  const crds = step.objects?.filter(isCrd) ?? step.crds;
  const dropped = step.objects ? droppedFrom(before, step.objects).filter(isCrd) : [];
  const fate = {
    Delete: 'it is deleted with all its resources, as spec.uninstall.crds is Delete',
    DeleteIfUnused: 'it is deleted unless it has resources',
    Keep: 'it stays in the cluster',
  }[crdPolicyOf(extension)];
  return [
    ...(await crdFindings(context.client, { before, crds, isFirst, enforcement })),
    ...dropped.map(({ metadata }) => warns('crdSafety', `${metadata.name}: the bundle no longer ships it; ${fate}`)),
  ];
}

function collisions({ context, places, step: { objects = [] } }: Case): Finding[] {
  const found = objects.flatMap((object) => {
    const place = places(object);
    if (place.kind === 'taken') return blocks('collisions', `${titleOf(object)} ${place.why}`);
    return place.kind === 'unknown' ? unchecked('collisions', place.why) : [];
  });
  return context.client || objects.length === 0
    ? found
    : [...found, unchecked('collisions', 'with objects in the cluster')];
}

function apis({ context, places, step: { objects = [] } }: Case): Finding[] {
  if (!context.client && objects.length > 0) return [unchecked('apis', 'whether the cluster serves every kind')];
  return objects
    .filter((object) => places(object).kind === 'unserved' && !isOptional(object))
    .map(({ apiVersion, kind }) =>
      blocks('apis', `the cluster does not serve ${kind} (${apiVersion}); install whatever provides it`),
    );
}

const CHECKS = { namespace, minKubeVersion, dependencies, permissions, crdSafety, collisions, apis } satisfies Partial<
  Record<Check, (subject: Case) => Finding[] | Promise<Finding[]>>
>;

/** A check that fails, for lack of a permission say, is one that was not made. */
async function attempt(name: Check, check: () => Finding[] | Promise<Finding[]>): Promise<Finding[]> {
  try {
    return await check();
  } catch (error) {
    return [unchecked(name, messageOf(error))];
  }
}

export async function checkSteps(
  { baseline, steps }: ExtensionPath,
  scene: Pick<Case, 'context' | 'facts' | 'places'>,
): Promise<Finding[]> {
  if (steps.length === 0) {
    const found = await attempt('namespace', () => namespace({ ...scene, baseline, isFirst: true }));
    return [...found, unchecked('bundle', 'all that depends on the bundle')];
  }
  const findings: Finding[] = [];
  let before = [...(baseline.installed ?? []), ...baseline.rolling];
  for (const [index, step] of steps.entries()) {
    const subject = { ...scene, baseline, step, before, isFirst: index === 0 };
    const results = await Promise.all(
      Object.entries(CHECKS).map(([name, check]) => attempt(name as Check, () => check(subject))),
    );
    const bundle = steps.length > 1 ? step.target.name : undefined;
    for (const finding of [...step.findings, ...results.flat()])
      findings.push(finding.level === 'unchecked' ? finding : { ...finding, bundle });
    if (!step.objects && step.findings.length > 0)
      findings.push(unchecked('collisions', `these, APIs and permissions need the objects of ${step.target.name}`));
    before = step.objects ?? before;
  }
  return findings;
}
