import type { ClusterObjectSet } from '../../api/cluster-object-set.ts';
import { Annotation } from '../../api/keys.ts';
import { groupKindOf, type KubeObject } from '../../api/object.ts';
import type { CertProvider } from '../bundle/render.ts';
import { annotationOf, type History } from '../revision/history.ts';
import { toFailure } from '../util/errors.ts';
import { valueAt } from '../util/json.ts';

/** The provider whose certificates these objects use, if they use any. */
export function certProviderIn(objects: KubeObject[]): CertProvider | undefined {
  const marks: [CertProvider, string][] = [
    ['builtin', Annotation.injectCaFrom],
    ['cert-manager', 'cert-manager.io/inject-ca-from'],
    ['openshift', 'service.beta.openshift.io/inject-cabundle'],
  ];
  const clients = objects.filter(
    (object) =>
      groupKindOf(object).includes('WebhookConfiguration.') ||
      valueAt(object, ['spec', 'conversion', 'strategy']) === 'Webhook',
  );
  return marks.find(([, key]) => clients.some(({ metadata }) => metadata.annotations?.[key] !== undefined))?.[0];
}

function unlessLost(error: unknown): KubeObject[] {
  if (toFailure(error).code === 'StoredContentMissing') return [];
  throw error;
}

/** Certificates stay with the provider that issued them. */
export async function certProviderFor(
  { installed }: History,
  configured: CertProvider,
  manifestsOf: (revision: ClusterObjectSet) => Promise<KubeObject[]>,
): Promise<CertProvider> {
  const recorded = annotationOf(installed, Annotation.certProvider) as CertProvider | undefined;
  if (recorded || !installed || annotationOf(installed, Annotation.inputDigest)) return recorded ?? configured;
  return certProviderIn(await manifestsOf(installed).catch(unlessLost)) ?? configured;
}
