// Decides what one object needs.
import type { FieldSet, Manifest } from '../../api/object.ts';
import type { Crd } from '../crd/types.ts';
import { CRDS } from '../kube/resources.ts';
import { isObject, valueAt } from '../util/json.ts';
import { appliedForm, HELD, variantOf, type Additions } from './applied-form.ts';
import { caBundleFor, certificateFor, isCertificateCurrent } from './certificates.ts';
import { parseManifest } from './content.ts';
import { conversionService, withHeldConversion } from './conversion.ts';
import { covers } from './fields.ts';
import { claimOn, describeCollision } from './ownership.ts';
import type { Located, Pass } from './pass.ts';

export type Need =
  | { kind: 'nothing' }
  | { kind: 'collision'; why: string }
  | { kind: 'wait'; why: string }
  | { kind: 'write'; object: Manifest; caBundle?: string };

const NOTHING: Need = { kind: 'nothing' };

async function heldSpecOf(
  pass: Pass,
  { address }: Located,
  wanted: Crd['spec'],
  caBundle?: string,
): Promise<Crd['spec'] | undefined> {
  const live = await pass.client.get<Crd>(CRDS, address);
  const held = live && withHeldConversion(wanted, live.spec);
  const client = valueAt(held, ['conversion', 'webhook', 'clientConfig']);
  // The old Pods present the same Secret's certificate, which may be renewed meanwhile.
  if (held && caBundle && isObject(client) && conversionService(held) === conversionService(wanted))
    client.caBundle = caBundle;
  return held;
}

/** With `holdConversion`, a CRD that exists keeps its conversion until the revision's Pods can serve the new one. */
export async function inspect(pass: Pass, located: Located, holdConversion: boolean): Promise<Need> {
  const { declared, live } = located;
  const claim = live ? claimOn(live, pass.me, declared.protection) : 'adopt';
  declared.contested = claim === 'collision';
  if (live && claim === 'collision') return { kind: 'collision', why: describeCollision(live) };
  if (live?.metadata.deletionTimestamp) return { kind: 'wait', why: 'is being deleted, and will be made again' };
  if (claim === 'yield') {
    if (declared.certifies && !isCertificateCurrent(located)) await certificateFor(pass, located, false);
    return NOTHING;
  }

  const additions: Additions = { caBundle: caBundleFor(pass, declared) };
  const hold =
    holdConversion && !!declared.convertsByWebhook && !!live && (claim !== 'mine' || !!live.variant?.includes(HELD));
  const variant = variantOf(declared, pass.me, additions.caBundle, hold);
  const isOurs =
    claim === 'mine' &&
    live?.revision === String(pass.me.number) &&
    live.variant === variant &&
    live.fields !== undefined;
  const isVerified = isOurs && declared.verifiedFields === live.fields;
  if (isVerified && (!declared.certifies || isCertificateCurrent(located))) return NOTHING;

  const certificate = declared.certifies ? await certificateFor(pass, located, true) : undefined;
  additions.certificate = certificate?.data;
  const manifest = parseManifest(declared.json ?? (await pass.manifests.json(declared.source)));
  if (hold) additions.heldSpec = await heldSpecOf(pass, located, (manifest as unknown as Crd).spec, additions.caBundle);
  const object = appliedForm(manifest, pass.me, live, additions);

  if (isOurs && !certificate?.changed) {
    // Owners other than us may come and go.
    const ownerReferences = object.metadata.ownerReferences?.filter(
      ({ uid }) => uid === pass.me.uid || uid === pass.me.anchor?.uid,
    );
    if (
      covers(JSON.parse(live.fields ?? '{}') as FieldSet, {
        ...object,
        metadata: { ...object.metadata, ownerReferences },
      })
    ) {
      declared.verifiedFields = live.fields;
      return NOTHING;
    }
  }
  return { kind: 'write', object, caBundle: certificate?.data['ca.crt'] };
}
