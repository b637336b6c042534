// What stays in memory of a revision's objects. The manifests themselves are read again when needed.
import type { CollisionProtection, PhaseEntry } from '../../api/cluster-object-set.ts';
import { Annotation } from '../../api/keys.ts';
import { groupKindOf, isCrd, type Manifest } from '../../api/object.ts';
import type { Failure } from '../util/errors.ts';
import { objectsIn, valueAt } from '../util/json.ts';

export interface ObjectSummary {
  apiVersion: string;
  kind: string;
  metadata: { name: string; namespace?: string };
  /** The Service that this Secret certifies. */
  certifies?: string;
  /** `namespace/name` of the Secret whose CAs this object must trust. */
  trusts?: string;
  convertsByWebhook?: boolean;
  /** A workload that the bundle itself scales to zero. */
  wantsNoPods?: boolean;
  /** A workload whose old Pods must end before new ones start. */
  stopsFirst?: boolean;
  /** The API groups in which its webhooks refuse every request while they are down. */
  failsClosedOn?: string[];
}

export interface DeclaredObject extends ObjectSummary {
  source: PhaseEntry;
  protection: CollisionProtection;
  /** Held only until the object is applied. */
  json?: Buffer;
  /** The live object as it was when last written, or found in order. `version` is set if that took its values to tell. */
  verified?: { uid?: string; variant?: string; fields?: string; version?: string };
  /** Recent repairs, and what they were about once they have become a fight. */
  repairs?: { count: number; lastAt: number; conflict?: Failure };
  /** The paths of `spec.drift.ignore` that concern it, and the rules that they come from. */
  ignored?: { rules: string; paths: string[] };
  /** Whether the Pods of a workload that it replaced have been looked for. False if some are expected. */
  swept?: boolean;
  /** It passed its dry run, and was then refused in place of the object that had been deleted for it. */
  refusal?: { error: unknown; until: number };
  /** Someone else's object was there last time, so look before writing. */
  contested?: boolean;
  /** The verdict on a live version that had to be fetched. */
  probed?: { version: string; failure?: string };
  /** The built-in certificate in a live version of this Secret. */
  certificate?: { resourceVersion?: string; caBundle: string; checkAtMs: number };
}

export const failsClosed = (webhook: Record<string, unknown>): boolean => webhook.failurePolicy !== 'Ignore';

function failsClosedOn({ webhooks }: Manifest): string[] | undefined {
  const rules = objectsIn(webhooks).flatMap((webhook) => (failsClosed(webhook) ? objectsIn(webhook.rules) : []));
  return rules.length > 0 ? rules.flatMap(({ apiGroups }) => [apiGroups].flat().map(String)) : undefined;
}

function stopsFirst({ kind, spec }: Manifest): boolean {
  const surge = valueAt(spec, ['strategy', 'rollingUpdate', 'maxSurge']);
  return kind === 'DaemonSet' || valueAt(spec, ['strategy', 'type']) === 'Recreate' || surge === 0 || surge === '0%';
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
    wantsNoPods: valueAt(manifest, ['spec', 'replicas']) === 0,
    stopsFirst: stopsFirst(manifest),
    failsClosedOn: failsClosedOn(manifest),
  };
}
