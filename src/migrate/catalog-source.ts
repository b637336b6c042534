// An OLM v0 CatalogSource as a ClusterCatalog.
import { API_VERSION } from '../../api/keys.ts';
import type { Manifest } from '../../api/object.ts';
import { CATALOGS } from '../../api/resources.ts';
import { parseReference } from '../oci/reference.ts';
import { Failure } from '../util/errors.ts';
import type { Source } from './source.ts';

const INTERVAL = 'spec.updateStrategy.registryPoll.interval';
const SECONDS: Record<string, number> = { h: 3600, m: 60, s: 1, ms: 1e-3, us: 1e-6, µs: 1e-6, ns: 1e-9 };
const DURATION_PART = /(\d+(?:\.\d*)?|\.\d+)(ms|us|µs|ns|h|m|s)/gy;
/** The namespaces whose catalogs OLM v0, as it is usually installed, offers to the whole cluster. */
const GLOBAL_NAMESPACES = ['olm', 'openshift-marketplace'];

function secondsOf(duration: string): number {
  const parts = [...duration.matchAll(DURATION_PART)];
  const seconds = parts.reduce((sum, [, amount, unit = '']) => sum + Number(amount) * (SECONDS[unit] ?? 0), 0);
  if (parts.map(([part]) => part).join('') === duration && seconds > 0) return seconds;
  throw new Failure(`${INTERVAL} is ${JSON.stringify(duration)}, but must be a duration such as 45m or 1h30m`);
}

/** Spells out the registry and the tag that a container runtime assumes. */
function fullReference(image: string): string {
  const hosted = /^([^/]*[.:][^/]*|localhost)\//.test(image) ? image : `docker.io/${image}`;
  const named = hosted.replace(/^docker\.io\/(?=[^/]*$)/, 'docker.io/library/');
  return /[:@][^/]*$/.test(named) ? named : `${named}:latest`;
}

function pollMinutes(source: Source, pinned: boolean): number | undefined {
  const interval = source.text(INTERVAL);
  if (interval === undefined) return undefined;
  if (pinned) return void source.warn(`${INTERVAL} is left out: an image named by digest never changes`);
  const exact = secondsOf(interval) / 60;
  const minutes = Math.ceil(exact);
  if (minutes !== exact) source.warn(`${INTERVAL} is rounded up from ${interval} to ${minutes}m`);
  return minutes;
}

export function convertCatalogSource(source: Source, name: string): Manifest {
  const image = source.text('spec.image');
  if (image === undefined || (source.text('spec.sourceType') ?? 'grpc') !== 'grpc')
    throw new Failure('it is not served from an image; publish its bundles with `davit catalog push`');
  const ref = fullReference(image);
  const { digest } = parseReference(ref);
  if (ref !== image) source.warn(`spec.image ${image} is taken to mean ${ref}`);

  const secrets = source.texts('spec.secrets');
  if (secrets.length > 0)
    source.warn(
      `spec.secrets is left out: add the credentials in ${secrets.join(', ')} to the controller's pull secret`,
    );
  if (source.namespace !== undefined && !GLOBAL_NAMESPACES.includes(source.namespace))
    source.warn(`it served namespace ${source.namespace}, but every ClusterExtension can use a ClusterCatalog`);
  return {
    apiVersion: API_VERSION,
    kind: CATALOGS.kind,
    metadata: { name, ...source.userMetadata() },
    spec: {
      source: { type: 'Image', image: { ref, pollIntervalMinutes: pollMinutes(source, digest !== undefined) } },
      priority: source.integer('spec.priority'),
    },
  };
}
