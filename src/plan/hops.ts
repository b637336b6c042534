// Renders each bundle of a route as the controller would.
import type { Manifest } from '../../api/object.ts';
import type { Bundle } from '../bundle/read.ts';
import type { Desired } from '../source/choice.ts';
import { isSameVersion, bundleOf, type BundleRef } from '../revision/history.ts';
import { isGoingBack, withLiveCrds } from '../install/live-crds.ts';
import { certProviderFor, isRendered, prerequisitesOf, renderRevision, type Prerequisites } from '../install/draft.ts';
import type { Property } from '../resolve/types.ts';
import { hasContent, pack } from '../revision/packing.ts';
import { toFailure } from '../util/errors.ts';
import type { Baseline } from './baseline.ts';
import { blocks, type Finding } from './report.ts';
import type { PlanContext } from './context.ts';

export interface Hop {
  target: BundleRef;
  properties: Property[];
  /** Absent if the bundle cannot be read or rendered. */
  objects?: Manifest[];
  /** Absent for the installed bundle, which need not meet them again. */
  needs?: Prerequisites;
  /** Known as soon as the bundle is read, so that they can be checked even if its configuration is wrong. */
  crds: Manifest[];
  /** The newest revision holds these objects already, so they have passed their preflight. */
  isPublished?: boolean;
  findings: Finding[];
}

async function render(
  context: PlanContext,
  baseline: Baseline,
  { target }: Desired,
  bundle: Bundle,
): Promise<Manifest[]> {
  const { extension, history, installed = [] } = baseline;
  const provider = await certProviderFor(history, context.settings.certProvider, () => Promise.resolve(installed));
  const objects = await renderRevision(extension, target, bundle, provider);
  const { client } = context;
  return client && (await isGoingBack(client, extension, target, history))
    ? withLiveCrds(client, extension, target, objects)
    : objects;
}

export async function hopFor(context: PlanContext, baseline: Baseline, desired: Desired): Promise<Hop> {
  const { extension, history, installed } = baseline;
  const { target, properties = [] } = desired;
  const step: Hop = { target, properties, crds: [], findings: [] };
  const isSettled = history.newest === history.installed;
  if (installed && isSettled && isRendered(extension, history, target, context.settings.certProvider))
    return { ...step, objects: installed, isPublished: true };
  // Only `--installed` can name a bundle without an image, and the baseline has said so.
  if (!target.image) return step;

  try {
    const bundle = await context.readBundle(target.image);
    step.crds = bundle.crds;
    if (!history.installed || !isSameVersion(target, bundleOf(history.installed)))
      step.needs = prerequisitesOf(bundle, desired.properties);
    const objects = await render(context, baseline, desired, bundle);
    return { ...step, objects, isPublished: hasContent(history.newest?.spec.phases, pack(objects)) };
  } catch (error) {
    const { reason, message } = toFailure(error);
    const check = reason === 'InvalidConfiguration' ? 'configuration' : 'bundle';
    return { ...step, findings: [blocks(check, `bundle ${JSON.stringify(target.name)}: ${message}`)] };
  }
}
