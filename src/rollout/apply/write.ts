// Brings one object in line, and never writes to a version of it that was not inspected.
import { API_VERSION } from '../../../api/keys.ts';
import type { Manifest } from '../../../api/object.ts';
import type { Crd } from '../../crd/types.ts';
import { hasCode } from '../../kube/api-error.ts';
import { toJson } from '../../text/json-output.ts';
import { conversionRemoval } from '../crds/conversion.ts';
import { inheritFields } from './fields.ts';
import { inspect, type Action, type Write } from './inspect.ts';
import { isMetadataOnly } from '../live-objects.ts';
import type { Located, Pass } from '../pass.ts';
import { leavesWebhookBehind, needsReplacing } from './replacing.ts';

const MAX_CONFLICTS = 6;

// No stored object has this version, so an apply that demands it can only create: one request, and no race.
const MUST_NOT_EXIST = '1';

/**
 * An apply removes only what we own. So first we inherit OLM v1's fields, and take off its owner references outright,
 * since after a restore from backup they belong to yet another manager.
 */
async function takeOver(
  pass: Pass,
  located: Located,
  { metadata: { ownerReferences: wanted = [] } }: Manifest,
): Promise<void> {
  const { resource, address, live } = located;
  if (!live) return;
  const owners = live.owners.filter(
    ({ apiVersion, uid }) => apiVersion !== API_VERSION || wanted.some((owner) => owner.uid === uid),
  );
  if (!live.inheritable && owners.length === live.owners.length) return;
  const { managedFields = [] } = (await pass.client.get(resource, address, { metadataOnly: true }))?.metadata ?? {};
  const metadata = {
    resourceVersion: live.metadata.resourceVersion,
    ownerReferences: owners,
    managedFields: inheritFields(managedFields, resource.apiVersion),
  };
  const patched = await pass
    .writer()
    .mergePatch(resource, address, { metadata }, { metadataOnly: isMetadataOnly(resource) });
  located.live = pass.objects.observe(resource, patched);
}

async function send(pass: Pass, located: Located, need: Write, dryRun: boolean, isRetry = false): Promise<void> {
  const { object, rest } = need;
  const { declared, resource, address, live } = located;
  object.metadata.namespace = address.namespace;
  object.metadata.resourceVersion = live?.metadata.resourceVersion ?? MUST_NOT_EXIST;
  const body = rest ? Buffer.concat([Buffer.from(toJson(object).slice(0, -1)), rest]) : toJson(object);
  try {
    const reply = await pass
      .writer()
      .apply(resource, address, body, { dryRun, metadataOnly: dryRun || isMetadataOnly(resource) });
    if (dryRun) return;
    located.live = pass.objects.observe(resource, reply);
    declared.verifiedFields = located.live.fields;
    declared.json = undefined;
  } catch (error) {
    if (live && leavesWebhookBehind(object, error) && !isRetry) {
      const patch = conversionRemoval((object as Crd).spec, live.metadata.resourceVersion);
      const patched = await pass.writer().mergePatch(resource, address, patch, { dryRun, metadataOnly: true });
      if (dryRun) return;
      located.live = pass.objects.observe(resource, patched);
      return send(pass, located, need, false, true);
    }
    if (!live || !needsReplacing(resource, error)) throw error;
    await pass.writer().delete(resource, address, { uid: live.metadata.uid, dryRun });
    if (dryRun) return;
    located.live = undefined;
    await send(pass, located, need, false);
  }
}

/** Carries out a need. If the object has changed meanwhile it is inspected again; the need that was met is returned. */
export async function write(
  pass: Pass,
  located: Located,
  first: Action,
  options: { dryRun: boolean; holdConversion: boolean },
): Promise<Action> {
  let need = first;
  for (let attempt = 1; need.kind === 'write'; attempt++) {
    try {
      // Before a dry run too: it changes only ownership, and the dry run must see what the apply will remove.
      await takeOver(pass, located, need.object);
      await send(pass, located, need, options.dryRun);
      const { declared, live } = located;
      if (declared.certificate && need.caBundle && !options.dryRun) {
        Object.assign(declared.certificate, {
          caBundle: need.caBundle,
          resourceVersion: live?.metadata.resourceVersion,
        });
      }
      return need;
    } catch (error) {
      if (!hasCode(error, 409) || attempt === MAX_CONFLICTS) throw error;
      located.live = await pass.objects.fetch(located.resource, located.address);
      need = await inspect(pass, located, options.holdConversion);
    }
  }
  return need;
}
