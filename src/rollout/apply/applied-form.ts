// From a stored manifest to the object that is sent to the server.
import { createHash } from 'node:crypto';
import { Annotation, API_VERSION, FIELD_MANAGER, Label } from '../../../api/keys.ts';
import { groupKindOf, isCrd, type Manifest, type OwnerReference } from '../../../api/object.ts';
import { REVISIONS } from '../../../api/resources.ts';
import type { CertificateData } from '../../certs/renewal.ts';
import type { Crd } from '../../crd/types.ts';
import { isObject, valueAt } from '../../util/json.ts';
import { conversionService } from '../crds/conversion.ts';
import type { LiveObject } from '../live.ts';
import type { Claimant } from '../ownership.ts';
import type { Kind } from '../../revision/phases.ts';

export interface RevisionOwner extends Claimant {
  name: string;
  ownerName?: string;
  /** A second owner, which keeps the garbage collector off the operator while its resources need it. */
  secondOwner?: OwnerReference;
}

/** What only the cluster can supply. */
export interface Additions {
  certificate?: CertificateData;
  caBundle?: string;
  /** Stands in for the declared spec of a CRD. */
  crd?: { spec: Crd['spec']; mark: CrdMark };
}

/** Its conversion waits for new Pods. */
export const HELD = 'held';
/** It has the schemas of a later revision that is gone. */
export const NEWER = 'newer';
export type CrdMark = typeof HELD | typeof NEWER;

const isUnowned = (kind: Kind, me: RevisionOwner): boolean => me.extension !== undefined && isCrd(kind);

export function variantOf(
  kind: Kind,
  me: RevisionOwner,
  caBundle: string | undefined,
  mark?: CrdMark,
): string | undefined {
  const ca = caBundle && `ca-${createHash('sha256').update(caBundle).digest('hex').slice(0, 16)}`;
  return [ca, mark, me.secondOwner && !isUnowned(kind, me) && 'anchored'].filter(Boolean).join(',') || undefined;
}

function ownersFor(kind: Kind, me: RevisionOwner, live: LiveObject | undefined): OwnerReference[] | undefined {
  const isOurs = ({ uid, kind: ownerKind, name }: OwnerReference): boolean =>
    uid === me.uid ||
    uid === me.extension?.uid ||
    (ownerKind === 'CustomResourceDefinition' && name.startsWith(`${REVISIONS.plural}.`)) ||
    (ownerKind === REVISIONS.kind && isUnowned(kind, me));
  const others = (live?.owners ?? [])
    .filter((owner) => !isOurs(owner))
    .map((owner) => (owner.controller ? { ...owner, controller: false } : owner));
  if (isUnowned(kind, me)) return others.length > 0 ? others : undefined;
  const mine = {
    apiVersion: API_VERSION,
    kind: REVISIONS.kind,
    name: me.name,
    uid: me.uid,
    controller: true,
    blockOwnerDeletion: true,
  };
  return [mine, ...others, ...(me.secondOwner ? [me.secondOwner] : [])];
}

function injectCa(object: Manifest, caBundle: string): void {
  const webhooks: unknown[] = Array.isArray(object.webhooks)
    ? object.webhooks
    : [valueAt(object, ['spec', 'conversion', 'webhook'])];
  for (const client of webhooks.map((webhook) => valueAt(webhook, ['clientConfig'])))
    if (isObject(client)) client.caBundle = caBundle;
}

/** Fields that we could never go on owning, and so would take for drift. */
function settleVolatileFields(object: Manifest): void {
  delete object.status;
  const kind = groupKindOf(object);
  if (kind === 'ClusterRole.rbac.authorization.k8s.io' && object.aggregationRule) delete object.rules;
  if (kind === 'Secret' && isObject(object.stringData)) {
    const encoded = Object.entries(object.stringData).map(([key, text]) => [
      key,
      Buffer.from(typeof text === 'string' ? text : JSON.stringify(text ?? '')).toString('base64'),
    ]);
    object.data = { ...(isObject(object.data) && object.data), ...Object.fromEntries(encoded) };
    delete object.stringData;
  }
}

/** Changes `object`, which must be a fresh copy, and returns it. */
export function appliedForm(
  object: Manifest,
  me: RevisionOwner,
  live: LiveObject | undefined,
  { certificate, caBundle, crd }: Additions,
): Manifest {
  settleVolatileFields(object);
  if (certificate) object.data = certificate;
  const service = crd && conversionService((object as Crd).spec);
  if (crd) object.spec = crd.spec;
  // A conversion that still leads to another Service keeps the CAs that it has.
  if (caBundle && (!crd || conversionService(crd.spec) === service)) injectCa(object, caBundle);

  const { name, namespace, labels, annotations } = object.metadata;
  const variant = variantOf(object, me, caBundle, crd?.mark);
  object.metadata = {
    name,
    namespace,
    labels: { ...labels, [Label.managedBy]: FIELD_MANAGER, ...(me.ownerName && { [Label.ownerName]: me.ownerName }) },
    annotations: {
      ...annotations,
      [Annotation.revision]: String(me.number),
      ...(variant && { [Annotation.variant]: variant }),
      ...(isUnowned(object, me) && { [Annotation.revisionUid]: me.uid }),
    },
    ownerReferences: ownersFor(object, me, live),
  };
  return object;
}
