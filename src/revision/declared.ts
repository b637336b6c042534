// What stays in memory of a revision's objects. The manifests themselves are read again when needed.
import type { CollisionProtection, PhaseEntry } from '../../api/cluster-object-set.ts';
import { Annotation } from '../../api/keys.ts';
import { groupKindOf, isCrd, type Manifest } from '../../api/object.ts';
import { valueAt } from '../util/json.ts';

export interface ObjectSummary {
  apiVersion: string;
  kind: string;
  metadata: { name: string; namespace?: string };
  /** The Service that this Secret certifies. */
  certifies?: string;
  /** `namespace/name` of the Secret whose CAs this object must trust. */
  trusts?: string;
  convertsByWebhook?: boolean;
}

export interface DeclaredObject extends ObjectSummary {
  source: PhaseEntry;
  protection: CollisionProtection;
  /** Held only until the object is applied. */
  json?: Buffer;
  /** The live field set that is known to cover the manifest. */
  verifiedFields?: string;
  /** Someone else's object was there last time, so look before writing. */
  contested?: boolean;
  /** The verdict on a live version that had to be fetched. */
  probed?: { version: string; failure?: string };
  /** The built-in certificate in a live version of this Secret. */
  certificate?: { resourceVersion?: string; caBundle: string; checkAtMs: number };
}

export function declare(manifest: Manifest): ObjectSummary {
  const { apiVersion, kind, metadata } = manifest;
  return {
    apiVersion,
    kind,
    metadata: { name: metadata.name, namespace: metadata.namespace || undefined },
    certifies: groupKindOf(manifest) === 'Secret' ? metadata.annotations?.[Annotation.servingCertFor] : undefined,
    trusts: metadata.annotations?.[Annotation.injectCaFrom],
    convertsByWebhook: isCrd(manifest) && valueAt(manifest, ['spec', 'conversion', 'strategy']) === 'Webhook',
  };
}
