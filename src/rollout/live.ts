import { Annotation } from '../../api/keys.ts';
import type { Manifest, ObjectMeta, OwnerReference } from '../../api/object.ts';
import type { Resource } from '../kube/resources.ts';
import { valueAt } from '../util/json.ts';
import { appliedFields, hasInheritableFields } from './apply/fields.ts';

/** All that is kept of an object in the cluster. */
export interface LiveObject {
  resource: Resource;
  metadata: Pick<
    ObjectMeta,
    'name' | 'namespace' | 'uid' | 'resourceVersion' | 'generation' | 'labels' | 'deletionTimestamp'
  >;
  owners: OwnerReference[];
  /** The UID of its controller or, for an extension's CRD, of its revision. */
  holder?: string;
  revision?: string;
  variant?: string;
  keptFor?: string;
  /** Our applied field set, as JSON. */
  fields?: string;
  inheritable: boolean;
  status?: unknown;
  replicas?: unknown;
}

export function summarise(resource: Resource, object: Manifest): LiveObject {
  const { name, namespace, uid, resourceVersion, generation, labels, deletionTimestamp, managedFields } =
    object.metadata;
  const { annotations = {}, ownerReferences: owners = [] } = object.metadata;
  return {
    resource,
    metadata: { name, namespace, uid, resourceVersion, generation, labels, deletionTimestamp },
    owners,
    holder: owners.find((owner) => owner.controller)?.uid ?? annotations[Annotation.revisionUid],
    revision: annotations[Annotation.revision],
    variant: annotations[Annotation.variant],
    keptFor: annotations[Annotation.keptFor],
    fields: JSON.stringify(appliedFields(managedFields)),
    inheritable: hasInheritableFields(managedFields),
    status: object.status,
    replicas: valueAt(object, ['spec', 'replicas']),
  };
}

export const describe = (
  { kind, apiVersion }: Pick<Resource, 'kind' | 'apiVersion'>,
  { namespace, name }: Pick<ObjectMeta, 'name' | 'namespace'>,
): string => `${kind}.${apiVersion} ${namespace ?? ''}/${name}`;
