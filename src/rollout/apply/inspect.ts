// Decides what one object needs.
import { isCrd, type FieldSet, type Manifest } from '../../../api/object.ts';
import type { Crd } from '../../crd/types.ts';
import { CRDS } from '../../kube/resources.ts';
import { appliedForm, HELD, NEWER, variantOf, type Additions, type CrdMark } from './applied-form.ts';
import { caBundleFor, certificateFor, isCertificateCurrent } from './certificates.ts';
import { parseManifest } from '../../revision/content.ts';
import { underEarlierBundle, withHeldConversion } from '../crds/conversion.ts';
import type { DeclaredObject } from '../../revision/declared.ts';
import { covers, hasLostFields } from './fields.ts';
import { claimOn, describeCollision } from '../ownership.ts';
import type { Located, Pass } from '../pass.ts';

export interface Write {
  kind: 'write';
  object: Manifest;
  /** The rest of its JSON, from the comma on, where that was not worth parsing. */
  rest?: Buffer;
  caBundle?: string;
}

export type Action = { kind: 'nothing' } | { kind: 'collision'; why: string } | { kind: 'wait'; why: string } | Write;

const NOTHING: Action = { kind: 'nothing' };

/** Why a CRD is not to get its declared spec, if it is not. */
function markFor(
  { me, succeeded }: Pass,
  { declared, live }: Located,
  isMine: boolean,
  holdConversion: boolean,
): CrdMark | undefined {
  if (!live || !me.extension || !isCrd(declared)) return undefined;
  if (succeeded)
    return (isMine ? live.variant?.includes(NEWER) : Number(live.revision) > me.number) ? NEWER : undefined;
  return holdConversion && declared.convertsByWebhook && (!isMine || live.variant?.includes(HELD)) ? HELD : undefined;
}

async function standInFor(pass: Pass, { metadata, spec: wanted }: Crd, mark: CrdMark): Promise<Additions['crd']> {
  const live = await pass.client.get<Crd>(CRDS, metadata);
  const spec = live && (mark === HELD ? withHeldConversion(wanted, live.spec) : underEarlierBundle(live, wanted));
  return spec && { spec, mark };
}

/** Whether nothing that we applied has been changed or removed. Owners other than us may come and go. */
function isIntact({ me }: Pass, { verifiedFields }: DeclaredObject, liveFields: string, object: Manifest): boolean {
  const fields = JSON.parse(liveFields) as FieldSet;
  if (verifiedFields && hasLostFields(JSON.parse(verifiedFields) as FieldSet, fields)) return false;
  const ownerReferences = object.metadata.ownerReferences?.filter(
    ({ uid }) => uid === me.uid || uid === me.secondOwner?.uid,
  );
  return covers(fields, { ...object, metadata: { ...object.metadata, ownerReferences } });
}

/** With `holdConversion`, a CRD that exists keeps its conversion until the revision's Pods can serve the new one. */
export async function inspect(pass: Pass, located: Located, holdConversion: boolean): Promise<Action> {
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
  const mark = markFor(pass, located, claim === 'mine', holdConversion);
  const variant = variantOf(declared, pass.me, additions.caBundle, mark);
  const isOurs =
    claim === 'mine' &&
    live?.revision === String(pass.me.number) &&
    live.variant === variant &&
    live.fields !== undefined;
  const isVerified = isOurs && declared.verifiedFields === live.fields;
  if (isVerified && (!declared.certifies || isCertificateCurrent(located))) return NOTHING;

  const certificate = declared.certifies ? await certificateFor(pass, located, true) : undefined;
  additions.certificate = certificate?.data;
  const json = declared.json ?? (await pass.manifests.json(declared.source));
  // A new CRD's spec is most of a bundle, and goes out as it is. With sorted keys it comes right after the metadata.
  const specAt =
    !live && pass.me.extension && isCrd(declared) && !additions.caBundle ? json.indexOf('},"spec":{') + 1 : 0;
  const manifest = parseManifest(specAt ? Buffer.from(`${json.toString('utf8', 0, specAt)}}`) : json);
  if (mark) additions.crd = await standInFor(pass, manifest as Crd, mark);
  const object = appliedForm(manifest, pass.me, live, additions);

  if (isOurs && !certificate?.changed && isIntact(pass, declared, live.fields ?? '{}', object)) {
    declared.verifiedFields = live.fields;
    return NOTHING;
  }
  return {
    kind: 'write',
    object,
    rest: specAt ? json.subarray(specAt) : undefined,
    caBundle: certificate?.data['ca.crt'],
  };
}
