// Reads what a cluster has of an extension.
import type { ClusterExtension } from '../../api/cluster-extension.ts';
import type { ClusterObjectSet } from '../../api/cluster-object-set.ts';
import { Annotation, Label } from '../../api/keys.ts';
import { EXTENSIONS } from '../../api/resources.ts';
import type { CertProvider } from '../bundle/render.ts';
import { newestDeployed, readRelease } from '../install/adopt/olm-v1.ts';
import { annotationOf, conditionOf, historyOf, isGenerated, shortened, bundleOf } from '../revision/history.ts';
import { storedForm } from '../revision/build.ts';
import { ignoring } from '../kube/api-error.ts';
import type { Client } from '../kube/client.ts';
import { SECRETS } from '../kube/resources.ts';
import { ManifestReader } from '../revision/content.ts';
import { afterRollout, freshBaseline, renderedAgain, type Baseline } from './baseline.ts';
import { blocks, warns, type Finding } from './report.ts';
import { specAfterApply } from './spec-change.ts';
import type { PlanContext } from './context.ts';

function stateFindings({ extension, previous, history }: Baseline): Finding[] {
  if (previous?.metadata.deletionTimestamp)
    return [blocks('state', 'the extension is being uninstalled; apply it again once it is gone')];
  const ready = conditionOf(previous, 'Ready');
  if (ready?.status === 'False')
    return [
      warns('state', `it is not ready now (${ready.reason}); \`davit status ${extension.metadata.name}\` says why`),
    ];
  return (previous ? [] : history.all.filter(isGenerated)).flatMap((orphan) => {
    const held = annotationOf(orphan, Annotation.packageName);
    return held === extension.spec.source.catalog.packageName
      ? []
      : blocks(
          'state',
          `ClusterObjectSet ${orphan.metadata.name} holds package "${held}" under this name; delete it, or choose another name`,
        );
  });
}

/** What OLM v1's Helm runtime installed and Davit has yet to adopt. */
async function released(
  client: Client,
  { extension, history }: Baseline,
  namespace: string,
): Promise<Partial<Baseline>> {
  const labelSelector = `owner=operator-controller,name=${shortened(extension.metadata.name)}`;
  const records = await client.list(SECRETS, { namespace, labelSelector, metadataOnly: true }).catch(ignoring(403));
  const record = newestDeployed(records ?? []);
  if (!record || record.metadata.annotations?.[Annotation.adopted]) return {};
  const { target, objects } = await readRelease(client, record.metadata);
  const installed = objects.map((object) => storedForm(extension, target, object));
  return { history: afterRollout(extension, history, target), installed };
}

async function stored(
  context: PlanContext,
  client: Client,
  { extension, previous, history }: Baseline,
): Promise<Partial<Baseline>> {
  const reader = new ManifestReader(client, context.settings.systemNamespace);
  const rolling = (await Promise.all(history.rolling.map((it) => reader.manifests(it).catch(() => [])))).flat();
  const { installed } = history;
  if (!installed) return { rolling };
  try {
    return { rolling, installed: await reader.manifests(installed) };
  } catch {
    // Most users may not read the Secrets that hold a revision.
    const provider = (annotationOf(installed, Annotation.certProvider) ??
      context.settings.certProvider) as CertProvider;
    return {
      rolling,
      installed: undefined,
      ...(await renderedAgain(context, previous ?? extension, bundleOf(installed), provider)),
    };
  }
}

export async function clusterBaseline(
  context: PlanContext,
  client: Client,
  wanted: ClusterExtension,
  revisions: ClusterObjectSet[],
): Promise<Baseline> {
  const { name } = wanted.metadata;
  const previous = await client.get<ClusterExtension>(EXTENSIONS, { name });
  const extension = previous ? { ...previous, spec: specAfterApply(previous, wanted.spec) } : wanted;
  const history = historyOf(revisions.filter(({ metadata }) => metadata.labels?.[Label.ownerName] === shortened(name)));
  const known = { ...freshBaseline(extension), previous, history };
  const content =
    previous && history.all.length === 0
      ? await released(client, known, context.settings.systemNamespace)
      : await stored(context, client, known);
  return { ...known, ...content, findings: [...stateFindings(known), ...(content.findings ?? [])] };
}
