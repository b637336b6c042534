import type { Manifest } from '../../api/object.ts';
import { isMetadataOnly } from './live-objects.ts';
import type { Located, Pass } from './pass.ts';
import { assertionsFor, probeFailure, readsOnlyStatus } from './probes.ts';

/** Why an applied object is not ready, if it is not. One that was `justCreated` has no status worth fetching. */
export async function unreadiness(
  pass: Pass,
  { declared, resource, address, live }: Located,
  justCreated: boolean,
): Promise<string | undefined> {
  if (!live || pass.probes.length === 0) return undefined;
  const assertions = assertionsFor(pass.probes, resource, live.metadata.labels);
  const judge = (object: Manifest): string | undefined =>
    probeFailure(object, assertions, pass.me.extension && (pass.succeeded ? 'some' : 'all'));
  const { apiVersion, kind } = resource;
  const cached = { apiVersion, kind, metadata: live.metadata, spec: { replicas: live.replicas }, status: live.status };
  const statusOnly = assertions.every(readsOnlyStatus);
  if (assertions.length === 0 || (statusOnly && !isMetadataOnly(resource))) return judge(cached);

  const version = `${live.metadata.resourceVersion} ${pass.probesVersion}`;
  if (declared.probed?.version !== version) {
    const object =
      justCreated && statusOnly && live.metadata.generation ? cached : await pass.client.get(resource, address);
    declared.probed = {
      version: `${object?.metadata.resourceVersion} ${pass.probesVersion}`,
      failure: object ? judge(object) : 'is missing',
    };
  }
  return declared.probed.failure;
}
