// The built-in certificate provider. Revisions hold only an empty Secret; keys are made here, as it is applied.
import { keyOf, type Manifest } from '../../../api/object.ts';
import { renewCertificate, type CertificateData } from '../../certs/renewal.ts';
import { SECRETS } from '../../kube/resources.ts';
import { caVariant } from './applied-form.ts';
import { objectsOf } from '../../revision/content.ts';
import type { DeclaredObject } from '../../revision/declared.ts';
import type { Located, Pass } from '../pass.ts';

/** The CAs that an object must trust. They can come only from a Secret of its own revision. */
export function caBundleFor({ content }: Pass, { trusts }: DeclaredObject): string | undefined {
  if (!trusts) return undefined;
  return objectsOf(content).find(({ certifies, metadata }) => certifies && keyOf(metadata) === trusts)?.certificate
    ?.caBundle;
}

async function isTrusted(pass: Pass, secret: DeclaredObject, caBundle: string | undefined): Promise<boolean> {
  for (const client of objectsOf(pass.content).filter(({ trusts }) => trusts === keyOf(secret.metadata))) {
    const resource = await pass.client.discovery.find(client.apiVersion, client.kind);
    const live = resource && pass.objects.get(resource, { name: client.metadata.name });
    if (live && !live.variant?.startsWith(caVariant(caBundle) ?? '')) return false;
  }
  return true;
}

export const isCertificateCurrent = ({ declared: { certificate }, live }: Located): boolean =>
  !!live &&
  certificate?.resourceVersion === live.metadata.resourceVersion &&
  Date.now() < (certificate?.checkAtMs ?? 0);

/** The Secret's data as it should be now. Unless `mayRenew`, as it is. */
export async function certificateFor(
  pass: Pass,
  { declared, address, live }: Located,
  mayRenew: boolean,
): Promise<{ data: CertificateData; changed: boolean }> {
  const secret = live && (await pass.client.get<Manifest & { data?: CertificateData }>(SECRETS, address));
  const stored = secret?.data ?? {};
  const host = `${declared.certifies}.${address.namespace}`;
  const request = {
    dnsNames: [`${host}.svc`, host, `${host}.svc.cluster.local`],
    lifetimeSeconds: pass.certLifetimeSeconds,
  };
  const { data, checkAtMs } = mayRenew
    ? await renewCertificate(stored, request, await isTrusted(pass, declared, stored['ca.crt']))
    : { data: stored, checkAtMs: Infinity };
  const changed = data !== stored;
  // New data counts only once it is stored, which gives it a version.
  declared.certificate = {
    resourceVersion: changed ? undefined : secret?.metadata.resourceVersion,
    caBundle: stored['ca.crt'] ?? '',
    checkAtMs,
  };
  return { data, changed };
}
