// What to do about each kind of trouble. The first row that matches wins.
import type { ClusterExtension } from '../../api/cluster-extension.ts';
import type { Cause } from './report.ts';

const logs = ({ namespace, pod, container }: Cause): string => `kubectl logs -n ${namespace} ${pod} -c ${container}`;
const describePod = ({ namespace, pod }: Cause): string => `kubectl describe pod -n ${namespace} ${pod}`;
const DEPLOYMENT_CONFIG = 'spec.config.inline.deploymentConfig';

const FOR_CAUSES: [RegExp, (cause: Cause) => string][] = [
  [
    /^(ImagePull|ErrImage|InvalidImageName)/,
    () => 'check that the image exists and that nodes may pull it; or ask for another version',
  ],
  [/OOMKilled/, () => `raise the memory limit in ${DEPLOYMENT_CONFIG}.resources`],
  [/^CrashLoopBackOff/, (cause) => `read why it exits: ${logs(cause)} --previous`],
  [/^(Error|NotReady)\b/, (cause) => `read its log: ${logs(cause)}`],
  [/^CreateContainerConfigError/, () => 'create the Secret or ConfigMap that it names, or correct its settings'],
  [/^Unschedulable/, () => `make room, or set nodeSelector, tolerations or resources in ${DEPLOYMENT_CONFIG}`],
  [
    /^FailedCreate/,
    ({ namespace }) => `its Pods are refused: check the quota and Pod security level of namespace ${namespace}`,
  ],
];

export function remedyForCause(cause: Cause): string {
  const row = FOR_CAUSES.find(([pattern]) => pattern.test(`${cause.reason} ${cause.message}`));
  return row ? row[1](cause) : `read its events: ${describePod(cause)}`;
}

const FOR_MESSAGES: [RegExp, (extension: ClusterExtension) => string][] = [
  [/^Roll(ed|ing) back/, () => 'fix the cause, then change the spec or publish a newer bundle'],
  [
    /^(Waiting for|The uninstall|cannot uninstall)/,
    () => 'the uninstall goes on by itself once that is gone; look at its finalizers',
  ],
  [
    /invalid ClusterExtension configuration/,
    () => 'correct spec.config.inline; `davit schema BUNDLE` prints what the bundle accepts',
  ],
  [/waits for approval/, () => 'review it with `davit plan`, then set spec.upgrade.approvedVersion'],
  [/no bundles found/, ({ spec }) => `see what the catalogs offer: davit search ${spec.source.catalog.packageName}`],
  [/in multiple catalogs/, () => 'give one catalog a higher spec.priority, or set spec.source.catalog.selector'],
  [
    /is not being served/,
    () => 'repair the catalog (kubectl describe clustercatalogs), or leave it out with spec.source.catalog.selector',
  ],
  [/namespaces? "[^"]*" not found/, ({ spec }) => `kubectl create namespace ${spec.namespace}`],
  [
    /validating upgrade for CRD/,
    () =>
      'stay at this version, or judge the change with `davit plan` and set spec.install.preflight.crdUpgradeSafety.enforcement',
  ],
  [/davit rbac/, () => 'apply what `davit rbac` prints for this bundle'],
  [/the bundle requires/, () => 'provide what it requires, or ask for another version'],
  [/object collisions/, () => 'remove the other object, or uninstall its owner'],
  [/does not serve this API/, () => 'install whatever provides the API'],
];

export const remedyForMessage = (message: string, extension: ClusterExtension): string | undefined =>
  FOR_MESSAGES.find(([pattern]) => pattern.test(message))?.[1](extension);
