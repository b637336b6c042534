// The state that a change starts from.
import type { ClusterExtension } from '../../api/cluster-extension.ts';
import type { ClusterObjectSet } from '../../api/cluster-object-set.ts';
import type { Manifest } from '../../api/object.ts';
import { historyOf, type History, type BundleRef } from '../revision/history.ts';
import { renderRevision } from '../install/draft.ts';
import { bundleAnnotations, newRevision, nextRevisionOf } from '../revision/build.ts';
import type { CertProvider } from '../bundle/render.ts';
import { messageOf } from '../util/errors.ts';
import { unchecked, type Finding } from './report.ts';
import type { PlanContext } from './context.ts';

export interface Baseline {
  /** As it would be stored. */
  extension: ClusterExtension;
  previous?: ClusterExtension;
  history: History;
  /** The installed revision's objects; absent if they cannot be known. */
  installed?: Manifest[];
  /** The objects of the revisions that are still rolling out. */
  rolling: Manifest[];
  findings: Finding[];
}

export const freshBaseline = (extension: ClusterExtension): Baseline => ({
  extension,
  history: historyOf([]),
  installed: [],
  rolling: [],
  findings: [],
});

/** The history once this bundle has rolled out. */
export function afterRollout(extension: ClusterExtension, history: History, target: BundleRef): History {
  const annotations = bundleAnnotations(extension, target);
  const succeeded = {
    type: 'Succeeded',
    status: 'True',
    reason: 'Succeeded',
    message: '',
    lastTransitionTime: '',
  } as const;
  const revision: ClusterObjectSet = {
    ...newRevision(extension, nextRevisionOf(extension, history), { phases: [], annotations }),
    status: { conditions: [succeeded] },
  };
  return historyOf([...history.all, revision]);
}

/** For when the stored objects are out of reach: the installed bundle, rendered once more. */
export async function renderedAgain(
  context: PlanContext,
  extension: ClusterExtension,
  target: BundleRef,
  certProvider: CertProvider,
): Promise<Pick<Baseline, 'installed' | 'findings'>> {
  const unknown = (why: string): Pick<Baseline, 'findings'> => ({
    findings: [
      unchecked('comparison', `every object shows as added, since bundle ${JSON.stringify(target.name)} ${why}`),
    ],
  });
  if (!target.image) return unknown('is in no catalog');
  try {
    const bundle = await context.readBundle(target.image);
    return { installed: await renderRevision(extension, target, bundle, certProvider), findings: [] };
  } catch (error) {
    return unknown(`cannot be rendered: ${messageOf(error)}`);
  }
}
