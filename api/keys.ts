// Labels, annotations and finalizers. Users' clusters store them, so a key never changes its meaning.

export const GROUP = 'olm.operatorframework.io';
export const API_VERSION = `${GROUP}/v1`;
export const SYSTEM_NAMESPACE = 'olmv1-system';
export const FIELD_MANAGER = GROUP;

export const Label = {
  ownerKind: `${GROUP}/owner-kind`,
  ownerName: `${GROUP}/owner-name`,
  revisionName: `${GROUP}/revision-name`,
  catalogName: `${GROUP}/metadata.name`,
  migratedFromHelm: `${GROUP}/migrated-from-helm`,
  managedBy: 'app.kubernetes.io/managed-by',
} as const;

export const Annotation = {
  packageName: `${GROUP}/package-name`,
  bundleName: `${GROUP}/bundle-name`,
  bundleVersion: `${GROUP}/bundle-version`,
  bundleRelease: `${GROUP}/bundle-release`,
  bundleReference: `${GROUP}/bundle-reference`,
  properties: 'olm.properties',
  revision: `${GROUP}/revision`,
  /** On an empty TLS Secret: the Service, in its namespace, that the built-in provider certifies into it. */
  servingCertFor: `${GROUP}/serving-cert-for`,
  /** On a webhook configuration or CRD: `NAMESPACE/NAME` of the Secret whose CAs become its `caBundle`. */
  injectCaFrom: `${GROUP}/inject-ca-from`,
} as const;

export const Finalizer = {
  unpackCache: `${GROUP}/cleanup-unpack-cache`,
  contentManagerCache: `${GROUP}/cleanup-contentmanager-cache`,
  serverCache: `${GROUP}/delete-server-cache`,
  teardown: `${GROUP}/teardown`,
} as const;
