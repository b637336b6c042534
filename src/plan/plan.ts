// What applying some ClusterExtensions would do. Nothing under src/plan writes to a cluster.
import type { ClusterObjectSet } from '../../api/cluster-object-set.ts';
import { groupKindOf, isCrd } from '../../api/object.ts';
import { REVISIONS } from '../../api/resources.ts';
import { identityOfBundle, isSameVersion, rolledBackFrom, bundleOf, type BundleRef } from '../revision/history.ts';
import { selectCatalogs } from '../source/catalog.ts';
import { permissionsGained } from '../rbac/gained.ts';
import { compareReleased } from '../resolve/resolve.ts';
import { messageOf } from '../util/errors.ts';
import type { Baseline } from './baseline.ts';
import { changesOf } from './changes.ts';
import { checkSteps } from './checks.ts';
import { clusterBaseline } from './cluster-baseline.ts';
import { fieldChanges } from './fields.ts';
import type { Refused } from './input.ts';
import { offlineBaseline, statedTargets, type OldInput } from './offline-baseline.ts';
import { finalObjects, factsAfter, unblocked, type ExtensionPath } from './cluster-facts.ts';
import { placesFor } from './placement.ts';
import { blocks, unchecked, type ExtensionPlan, type Finding, type PhaseChanges, type Plan } from './report.ts';
import { routeOf, type Route } from './route.ts';
import { immutableChanges } from './spec-change.ts';
import { hopFor, type Hop } from './hops.ts';
import type { PlanContext } from './context.ts';

const LEVELS: Finding['level'][] = ['error', 'warning', 'unchecked'];

function refusalsOf({ extension, previous }: Baseline): Finding[] {
  try {
    selectCatalogs(extension.spec, []);
  } catch (error) {
    return [blocks('resolution', messageOf(error))];
  }
  return previous ? immutableChanges(previous, extension) : [];
}

async function draftOf(context: PlanContext, baseline: Baseline): Promise<ExtensionPath> {
  const { extension, history } = baseline;
  const refusals = refusalsOf(baseline);
  const route: Route =
    refusals.length > 0
      ? { hops: [], rejected: [], findings: refusals }
      : routeOf(extension, history, await context.catalogs.viewsFor(extension.spec));
  if (extension.spec.source.catalog.selector && !context.catalogs.haveLabels)
    route.findings.push(unchecked('resolution', 'the selector, since a catalog given by --catalog has no labels'));
  const steps: Hop[] = [];
  for (const desired of route.hops) steps.push(await hopFor(context, baseline, desired));
  return { baseline, route, steps };
}

function actionOf(
  from: BundleRef | undefined,
  to: BundleRef | undefined,
  phases: PhaseChanges[],
): ExtensionPlan['action'] {
  if (!to) return 'unknown';
  if (!from) return 'install';
  if (!isSameVersion(from, to)) return compareReleased(to, from) < 0 ? 'downgrade' : 'upgrade';
  const isIdle = phases.every(({ objects }) =>
    objects.every(({ action }) => ['unchanged', 'skipped'].includes(action)),
  );
  return isIdle ? 'none' : 'reconfigure';
}

/** A bundle that was rolled back is not tried again until something changes. */
function heldBack(
  { baseline: { extension, history }, steps: [first] }: ExtensionPath,
  isSpecChanged: boolean,
): Finding[] {
  const failed = rolledBackFrom(history.newest);
  if (!failed || !first || isSpecChanged || failed.generation !== extension.metadata.generation) return [];
  const message = `bundle ${JSON.stringify(failed.name)} was rolled back; only a changed spec or a newer bundle starts another try`;
  return isSameVersion(first.target, failed) ? [blocks('state', message)] : [];
}

/** Each once, the gravest first. */
function ranked(findings: Finding[]): Finding[] {
  const seen = new Set<string>();
  return findings
    .toSorted((a, b) => LEVELS.indexOf(a.level) - LEVELS.indexOf(b.level))
    .filter(({ check, message }) => !seen.has(check + message) && seen.add(check + message));
}

async function finish(draft: ExtensionPath, scene: Parameters<typeof checkSteps>[1]): Promise<ExtensionPlan> {
  const { baseline, route, steps } = draft;
  const { extension, previous, history } = baseline;
  const [from, to, objects] = [
    history.installed && bundleOf(history.installed),
    steps.at(-1)?.target,
    finalObjects(draft),
  ];
  const phases = objects ? await changesOf(scene.context.client, baseline, objects, scene.places) : [];
  const specChanges = previous ? fieldChanges(previous.spec, extension.spec, 'spec') : [];
  const action = actionOf(from, to, phases);
  const findings = ranked([
    ...baseline.findings,
    ...route.findings,
    ...heldBack(draft, specChanges.length > 0),
    ...(await checkSteps(draft, scene)),
    ...(objects && action !== 'none'
      ? [unchecked('admission', "the API server's validation, admission policies and quotas")]
      : []),
  ]);
  return {
    name: extension.metadata.name,
    action,
    blocked: findings.some(({ level }) => level === 'error'),
    installed: from && identityOfBundle(from),
    bundle: to && { ...to, catalog: route.catalog },
    path: steps.map(({ target }) => target).filter((target) => !from || !isSameVersion(target, from)),
    availableUpgrade: route.availableUpgrade,
    rejected: route.rejected,
    specChanges,
    phases,
    permissionsGained: objects ? permissionsGained(baseline.installed ?? [], objects) : [],
    findings,
  };
}

const refusedPlan = ({ name, problems }: Refused): ExtensionPlan => ({
  name,
  action: 'unknown',
  blocked: true,
  path: [],
  rejected: [],
  specChanges: [],
  phases: [],
  permissionsGained: [],
  findings: problems.map((problem) => blocks('input', problem)),
});

function notesOn({ input }: PlanContext, old: OldInput): string[] {
  const names = [...input.extensions.map(({ metadata }) => metadata), ...input.refused].map(({ name }) => name);
  const passed = input.others.filter((object) => groupKindOf(object) !== 'Namespace' && !isCrd(object));
  const kinds = [...new Set(passed.map(({ kind }) => kind))];
  const counts = kinds.map((kind) => `${passed.filter((object) => object.kind === kind).length} ${kind}`);
  return [
    ...input.notes,
    ...(counts.length > 0 ? [`passed over: ${counts.join(', ')}`] : []),
    ...old.extensions
      .filter(({ metadata }) => !names.includes(metadata.name))
      .map(
        ({ metadata }) =>
          `ClusterExtension ${metadata.name} is only in the old file; a tool that prunes would uninstall it`,
      ),
  ];
}

/** `past` counts only offline. */
export async function plan(context: PlanContext, old: OldInput): Promise<Plan> {
  const { client, input } = context;
  const revisions = client ? await client.list<ClusterObjectSet>(REVISIONS) : [];
  const stated = await statedTargets(input, old);
  const drafts: ExtensionPath[] = [];
  for (const extension of input.extensions) {
    const baseline = client
      ? await clusterBaseline(context, client, extension, revisions)
      : await offlineBaseline(context, extension, old, stated.get(extension.metadata.name));
    drafts.push(await draftOf(context, baseline));
  }

  const going = await unblocked(context, revisions, drafts);
  const extensions = input.refused.map(refusedPlan);
  for (const [index, draft] of drafts.entries()) {
    const facts = factsAfter(
      context,
      revisions,
      going.filter((other) => other !== draft),
    );
    const places = await placesFor(draft, { client, facts, earlier: drafts.slice(0, index), others: input.others });
    extensions.push(await finish(draft, { context, facts, places }));
  }
  return {
    offline: !client,
    blocked: extensions.some(({ blocked }) => blocked),
    notes: notesOn(context, old),
    extensions,
  };
}
