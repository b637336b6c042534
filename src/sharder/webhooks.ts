// The Pod webhooks. Their selector follows a setting, so the sharder registers them itself; its bundle cannot.
import type { KubeObject, OwnerReference } from '../../api/object.ts';
import { type Resource, clusterScoped } from '../kube/resources.ts';
import { CLAIMS, GROUP, shortHash } from './api.ts';
import type { Settings } from './settings.ts';

/** The name of the bundle's Deployment and ServiceAccount, from which the others derive. */
const PROGRAM = 'shuffle-sharder';
const SERVICE = `${PROGRAM}-service`;
export const CERT_SECRET = `${SERVICE}-cert`;
/** A ClusterRole of the bundle. It owns the configurations, so that they go on uninstall. */
export const OWNER_ROLE = `${PROGRAM}-view`;

export const CONFIGURATION = `pods.${GROUP}`;
export const TENANT_LABEL_ANNOTATION = `${GROUP}/tenant-label`;
const PROBE_LABEL = `${GROUP}/probe`;

const resource = (kind: string): Resource =>
  clusterScoped('admissionregistration.k8s.io/v1', kind, `${kind.toLowerCase()}s`);

export const STAGES = {
  shard: resource('MutatingWebhookConfiguration'),
  check: resource('ValidatingWebhookConfiguration'),
};
export type Stage = keyof typeof STAGES;

const idOf = (stage: Stage, tenantLabel: string): string => `${stage}-${shortHash(tenantLabel, 12)}`;

/** A replica that has another tenant label does not know the path, and refuses where it would wave the Pod through. */
export const podPath = (stage: Stage, tenantLabel: string): string => `/pods/${idOf(stage, tenantLabel)}`;

/** A dry run of this object fails, naming `webhook`, exactly when the API server has loaded the configuration. */
export function probeOf(stage: Stage, tenantLabel: string): { webhook: string; object: KubeObject & { spec: object } } {
  const id = idOf(stage, tenantLabel);
  const metadata = { name: 'probe', labels: { [PROBE_LABEL]: id } };
  const spec = { shard: 'probe', nodeGroups: ['probe'], takenAt: new Date(0).toISOString() };
  return {
    webhook: `${id}.probe.${GROUP}`,
    object: { apiVersion: CLAIMS.apiVersion, kind: CLAIMS.kind, metadata, spec },
  };
}

export function configurationOf(
  stage: Stage,
  { tenantLabel, namespace }: Settings,
  { caBundle, owner, resourceVersion }: { caBundle: string; owner: OwnerReference; resourceVersion?: string },
): KubeObject & { webhooks: object[] } {
  const webhook = (name: string, path: string, fields: object): object => ({
    name,
    clientConfig: { service: { namespace, name: SERVICE, port: 443, path }, caBundle },
    admissionReviewVersions: ['v1'],
    failurePolicy: 'Fail',
    sideEffects: 'NoneOnDryRun',
    timeoutSeconds: 15,
    ...fields,
  });
  const podRule = (operation: string, ...resources: string[]): object => ({
    apiGroups: [''],
    apiVersions: ['v1'],
    operations: [operation],
    resources,
  });
  const tenantIn = (object: string): string => `${object}.metadata.?labels[?'${tenantLabel}'].orValue('/')`;
  const conditions = {
    // Were they to carry the tenant label, a sharder that is down could never start again.
    'not-the-sharder': `request.namespace != '${namespace}' || object.spec.?serviceAccountName.orValue('') != '${PROGRAM}'`,
    // So that an outage never stops the status updates or the deletion of a Pod that exists.
    'new-or-relabelled': `request.operation == 'CREATE' || ${tenantIn('object')} != ${tenantIn('oldObject')}`,
  };
  const pods = webhook(`${stage}.${CONFIGURATION}`, podPath(stage, tenantLabel), {
    objectSelector: { matchExpressions: [{ key: tenantLabel, operator: 'Exists' }] },
    matchConditions: Object.entries(conditions).map(([name, expression]) => ({ name, expression })),
    ...(stage === 'shard'
      ? { rules: [podRule('CREATE', 'pods')], reinvocationPolicy: 'IfNeeded' }
      : { rules: [podRule('CREATE', 'pods'), podRule('UPDATE', 'pods', 'pods/status')] }),
  });
  const probe = probeOf(stage, tenantLabel);
  const canary = webhook(probe.webhook, '/probe', {
    objectSelector: { matchLabels: probe.object.metadata.labels },
    rules: [{ apiGroups: [GROUP], apiVersions: ['v1'], operations: ['CREATE'], resources: [CLAIMS.plural] }],
    timeoutSeconds: 1,
  });
  const { apiVersion, kind } = STAGES[stage];
  const annotations = { [TENANT_LABEL_ANNOTATION]: tenantLabel };
  const metadata = { name: CONFIGURATION, annotations, ownerReferences: [owner], resourceVersion };
  return { apiVersion, kind, metadata, webhooks: [pods, canary] };
}
