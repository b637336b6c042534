// How each provider is asked for a serving certificate, and for the CA that callers should trust.
import { Annotation } from '../../api/keys.ts';
import type { Manifest } from '../../api/object.ts';
import { joinName, type ServingNames } from './names.ts';

export const CERT_PROVIDERS = ['builtin', 'cert-manager', 'openshift'] as const;
export type CertProvider = (typeof CERT_PROVIDERS)[number];

interface CertRequest {
  /** Annotations for the webhook configurations and converted CRDs that call the Service. */
  onCallers: Record<string, string>;
  onService?: Record<string, string>;
  objects: Manifest[];
}

const MAX_COMMON_NAME = 64;

export const certRequests: Record<CertProvider, (names: ServingNames, namespace: string) => CertRequest> = {
  // The Secret stays empty here and is filled when applied, so that no key is ever stored in a revision.
  builtin: ({ service, certificate }, namespace) => ({
    onCallers: { [Annotation.injectCaFrom]: `${namespace}/${certificate}` },
    objects: [
      {
        apiVersion: 'v1',
        kind: 'Secret',
        metadata: { name: certificate, namespace, annotations: { [Annotation.servingCertFor]: service } },
        type: 'kubernetes.io/tls',
        data: { 'tls.crt': '', 'tls.key': '' },
      },
    ],
  }),

  'cert-manager'({ service, certificate }, namespace) {
    const apiVersion = 'cert-manager.io/v1';
    const issuer = joinName(certificate, 'selfsigned-issuer');
    const host = `${service}.${namespace}`;
    return {
      onCallers: { 'cert-manager.io/inject-ca-from': `${namespace}/${certificate}` },
      objects: [
        { apiVersion, kind: 'Issuer', metadata: { name: issuer, namespace }, spec: { selfSigned: {} } },
        {
          apiVersion,
          kind: 'Certificate',
          metadata: { name: certificate, namespace },
          spec: {
            secretName: certificate,
            // A self-signed certificate needs some subject; clients go by dnsNames.
            commonName: host.length <= MAX_COMMON_NAME ? host : service,
            dnsNames: [host, `${host}.svc`, `${host}.svc.cluster.local`],
            usages: ['server auth'],
            issuerRef: { name: issuer },
            duration: '17520h0m0s',
            renewBefore: '24h0m0s',
          },
        },
      ],
    };
  },

  openshift: ({ certificate }) => ({
    onCallers: { 'service.beta.openshift.io/inject-cabundle': 'true' },
    onService: { 'service.beta.openshift.io/serving-cert-secret-name': certificate },
    objects: [],
  }),
};
