// What a catalog says about a bundle for people to read.
import { isObject } from '../util/json.ts';
import { field } from './fields.ts';

export interface Summary {
  description?: string;
  /** The supported ones. */
  installModes: string[];
}

const MAX_DESCRIPTION_LENGTH = 300;

const listOf = (value: unknown): unknown[] => (Array.isArray(value) ? value : []);

/** The CSV's one-line description, or else the first paragraph of its long one that is no Markdown heading. */
export function descriptionOf(annotations: unknown, spec: unknown): string | undefined {
  const paragraph = [field(annotations, 'description'), field(spec, 'description')]
    .flatMap((text) => (typeof text === 'string' ? text.replace(/^#.*/gm, '').split(/\n\r?\n/) : []))
    .find((text) => text.trim());
  // Joining makes a copy, where a slice would keep the whole text alive.
  return paragraph?.slice(0, MAX_DESCRIPTION_LENGTH).trim().split(/\s+/).join(' ');
}

function embeddedCsv(value: unknown): unknown {
  const data = field(value, 'data');
  const bytes = Buffer.from(typeof data === 'string' ? data : '', 'base64');
  try {
    const object: unknown = bytes.includes('"ClusterServiceVersion"') && JSON.parse(bytes.toString());
    return isObject(object) && object.kind === 'ClusterServiceVersion' ? object : undefined;
  } catch {
    return undefined;
  }
}

/** Reads an `olm.bundle` blob's `olm.csv.metadata`, or the whole CSV that older catalogs embed. */
export function summaryOf(bundle: unknown): Summary {
  const valuesOf = (type: string): unknown[] =>
    listOf(field(bundle, 'properties')).flatMap((item) => (field(item, 'type') === type ? [field(item, 'value')] : []));
  const [metadata] = valuesOf('olm.csv.metadata');
  const csv = metadata ? undefined : valuesOf('olm.bundle.object').map(embeddedCsv).find(Boolean);
  const spec = metadata ?? field(csv, 'spec');
  return {
    description: descriptionOf(field(metadata ?? field(csv, 'metadata'), 'annotations'), spec),
    installModes: listOf(field(spec, 'installModes'))
      .filter((mode) => field(mode, 'supported') === true)
      .map((mode) => field(mode, 'type'))
      .filter((type) => typeof type === 'string'),
  };
}
