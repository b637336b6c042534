// An apply removes only what we own. So before one, we inherit the fields that others wrote on our behalf: OLM v1, our
// own patches, or a tool that restored the object from a backup.
import { API_VERSION } from '../../../api/keys.ts';
import type { FieldSet, Manifest } from '../../../api/object.ts';
import { ignoring } from '../../kube/api-error.ts';
import { isDeployment } from '../../revision/phases.ts';
import { toJson } from '../../text/json-output.ts';
import { isObject } from '../../util/json.ts';
import { isMetadataOnly } from '../live-objects.ts';
import type { Located, Pass } from '../pass.ts';
import { marked, withoutVolatileFields } from './applied-form.ts';
import { appliedFields, inheritFields } from './fields.ts';
import { placeholdersIn } from './tolerances.ts';

/** Stands in for a manifest that is lost. Without it, containers that a later bundle drops would run on. */
async function withLiveTemplate(pass: Pass, { resource, address }: Located, object: Manifest): Promise<Manifest> {
  const { spec, ...rest } = structuredClone(object);
  const current = isDeployment(object) ? await pass.client.get(resource, address) : undefined;
  if (!isObject(spec) || !isObject(current?.spec)) return { ...rest, spec };
  return { ...rest, spec: { ...spec, selector: current.spec.selector, template: current.spec.template } };
}

/** The fields of a copy that its revision declares. A dry run tells, as only the server knows how lists are keyed. */
async function declaredFields(pass: Pass, located: Located, object: Manifest): Promise<FieldSet | undefined> {
  const { declared, resource, address, live } = located;
  const fieldsOf = async (manifest: Manifest): Promise<FieldSet | undefined> => {
    const trial = marked(withoutVolatileFields(manifest), pass.me, live, live?.variant);
    // What was filled in is the operator's.
    for (const key of placeholdersIn(trial)) if (isObject(trial.data)) delete trial.data[key];
    const body = toJson({ ...trial, metadata: { ...trial.metadata, ...address } });
    const options = { dryRun: true, metadataOnly: true };
    const result = await pass
      .writer()
      .apply(resource, address, body, options)
      .catch(ignoring(400, 403, 422));
    return appliedFields(result?.metadata.managedFields);
  };
  const earlier = await pass.manifestIn(Number(live?.revision), declared);
  return (earlier && (await fieldsOf(earlier))) ?? fieldsOf(await withLiveTemplate(pass, located, object));
}

/** OLM v1's owner references are taken off outright, since after a restore they belong to yet another manager. */
export async function takeOver(pass: Pass, located: Located, object: Manifest): Promise<void> {
  const { resource, address, live } = located;
  if (!live) return;
  const wanted = object.metadata.ownerReferences ?? [];
  const owners = live.owners.filter(
    ({ apiVersion, uid }) => apiVersion !== API_VERSION || wanted.some((owner) => owner.uid === uid),
  );
  // Containers that it came with must not run on beside the bundle's.
  const isHandedOver = isDeployment(object) && !!live.keptFor && !live.fields;
  const copied = live.copied || isHandedOver ? await declaredFields(pass, located, object) : undefined;
  if (!live.inheritable && !copied && owners.length === live.owners.length) return;
  const { managedFields = [] } = (await pass.client.get(resource, address, { metadataOnly: true }))?.metadata ?? {};
  const metadata = {
    resourceVersion: live.metadata.resourceVersion,
    ownerReferences: owners,
    managedFields: inheritFields(managedFields, resource.apiVersion, copied, isHandedOver),
  };
  const patched = await pass
    .writer()
    .mergePatch(resource, address, { metadata }, { metadataOnly: isMetadataOnly(resource) });
  located.live = pass.objects.observe(resource, patched);
}
