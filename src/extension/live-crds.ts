// Going back to an earlier bundle never takes its CRDs back, since objects may use the newer schemas already.
import type { ClusterExtension } from '../../api/cluster-extension.ts';
import { Annotation, Label } from '../../api/keys.ts';
import { groupKindOf, isCrd, keyOf, type KubeObject, type Manifest } from '../../api/object.ts';
import type { Crd } from '../crd/types.ts';
import type { Client } from '../kube/client.ts';
import { CRDS } from '../kube/resources.ts';
import { conversionService, withoutConversion } from '../rollout/conversion.ts';
import { mapBounded } from '../util/concurrency.ts';
import { isObject, valueAt } from '../util/json.ts';
import { annotationOf, isSameVersion, shortened, targetOf, type History, type Target } from './history.ts';

export function keepsLiveCrds(target: Target, { installed, rolling }: History): boolean {
  if (!installed || !isSameVersion(target, targetOf(installed))) return false;
  return (
    !!annotationOf(installed, Annotation.keepsLiveCrds) ||
    rolling.some((revision) => !isSameVersion(target, targetOf(revision)))
  );
}

/** `objects`, with each of the extension's CRDs as it is in the cluster. `others` are those of its other revisions. */
export async function withLiveCrds(
  client: Client,
  extension: ClusterExtension,
  objects: Manifest[],
  others: KubeObject[],
): Promise<Manifest[]> {
  const services = objects.filter((object) => groupKindOf(object) === 'Service').map(({ metadata }) => keyOf(metadata));
  const names = new Set([...objects, ...others].filter(isCrd).map(({ metadata }) => metadata.name));
  const crds = await mapBounded([...names], 4, async (name): Promise<Manifest[]> => {
    const declared = objects.find((object) => isCrd(object) && object.metadata.name === name);
    const live = await client.get<Crd>(CRDS, { name });
    if (live?.metadata.labels?.[Label.ownerName] !== shortened(extension.metadata.name))
      return declared ? [declared] : [];

    const service = conversionService(live.spec);
    const spec = service && !services.includes(service) ? withoutConversion(live.spec) : live.spec;
    // Whoever injects it goes on doing so.
    const clientConfig = valueAt(spec, ['conversion', 'webhook', 'clientConfig']);
    if (service && isObject(clientConfig)) delete clientConfig.caBundle;
    const approval = live.metadata.annotations?.['api-approved.kubernetes.io'];
    const metadata = declared?.metadata ?? {
      name,
      annotations: approval ? { 'api-approved.kubernetes.io': approval } : {},
    };
    return [{ apiVersion: CRDS.apiVersion, kind: CRDS.kind, metadata, spec }];
  });
  return [...objects.filter((object) => !isCrd(object)), ...crds.flat()];
}
