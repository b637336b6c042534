// Labels, annotations and finalizers. Users' clusters store them, so a key never changes its meaning.

export const GROUP = 'olm.operatorframework.io';
export const API_VERSION = `${GROUP}/v1`;
export const SYSTEM_NAMESPACE = 'olmv1-system';
export const FIELD_MANAGER = GROUP;
export const LAST_APPLIED = 'kubectl.kubernetes.io/last-applied-configuration';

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

  /** On an extension, as "false": apply CRDs whole, for an operator that needs its new API version to get ready. */
  holdConversion: `${GROUP}/hold-conversion`,

  // On applied objects
  /** Names a CRD's revision, since an extension's CRDs have no owner reference. */
  revisionUid: `${GROUP}/revision-uid`,
  /** How the applied object differs from its stored manifest, such as which CAs it was given. */
  variant: `${GROUP}/variant`,
  /** On a CRD that outlived its extension: the package that may adopt it. */
  keptFor: `${GROUP}/kept-for`,
  /** On an OLM v1 release record that has become a revision. */
  adopted: `${GROUP}/adopted`,

  // On revisions
  /** Of all that went into rendering, so that unchanged inputs are not rendered again. */
  inputDigest: `${GROUP}/input-digest`,
  certProvider: `${GROUP}/cert-provider`,
  accountName: `${GROUP}/service-account-name`,
  accountNamespace: `${GROUP}/service-account-namespace`,
  crdPolicy: `${GROUP}/uninstall-crds`,
  /** The best successor of its bundle when it was made. A different one supersedes it if it is still rolling out. */
  nextHop: `${GROUP}/next-hop`,
  /** JSON: the bundle and the extension's generation that failed. */
  rolledBackFrom: `${GROUP}/rolled-back-from`,
  /** Its CRDs are the cluster's, which a later bundle had already changed. */
  keepsLiveCrds: `${GROUP}/keeps-live-crds`,
} as const;

export const Finalizer = {
  unpackCache: `${GROUP}/cleanup-unpack-cache`,
  contentManagerCache: `${GROUP}/cleanup-contentmanager-cache`,
  serverCache: `${GROUP}/delete-server-cache`,
  teardown: `${GROUP}/teardown`,
} as const;
