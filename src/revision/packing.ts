// How a revision's manifests are stored in Secrets. The format is OLM v1's, so each reads the other's.
import { createHash } from 'node:crypto';
import { gunzipSync, gzipSync } from 'node:zlib';
import type { Phase } from '../../api/cluster-object-set.ts';
import { keyOf, type Manifest } from '../../api/object.ts';
import { Failure } from '../util/errors.ts';
import { escapeAsGo, sortedJson } from '../util/json.ts';
import { declare, type ObjectSummary } from './declared.ts';
import { groupIntoPhases } from './phases.ts';

const SECRET_CAPACITY = 900 * 1024;
const MAX_INFLATED = 10 * 1024 * 1024;

interface PackedObject {
  traits: ObjectSummary;
  json: Buffer;
  stored: Buffer;
  key: string;
}

export type PackedPhases = { name: string; objects: PackedObject[] }[];

export interface PackedSecret {
  name: string;
  objects: PackedObject[];
}

export const canonicalJson = (manifest: unknown): Buffer => Buffer.from(escapeAsGo(sortedJson(manifest)));

function packObject(manifest: Manifest): PackedObject {
  const json = canonicalJson(manifest);
  const stored = json.length > SECRET_CAPACITY && json.length <= MAX_INFLATED ? gzipSync(json) : json;
  if (stored.length > SECRET_CAPACITY) {
    throw new Failure(
      `${manifest.kind} ${keyOf(manifest.metadata)} is too large to store: the limits are 10 MiB, and 900 KiB when gzipped`,
      { code: 'BundleTooLarge' },
    );
  }
  return { traits: declare(manifest), json, stored, key: createHash('sha256').update(stored).digest('base64url') };
}

export const pack = (manifests: Manifest[]): PackedPhases =>
  groupIntoPhases(manifests).map(({ name, objects }) => ({ name, objects: objects.map(packObject) }));

export const unpack = (stored: Buffer): Buffer =>
  stored[0] === 0x1f && stored[1] === 0x8b ? gunzipSync(stored, { maxOutputLength: MAX_INFLATED }) : stored;

export function intoSecrets(revisionName: string, phases: PackedPhases): PackedSecret[] {
  const groups: PackedObject[][] = [];
  let room = 0;
  for (const object of phases.flatMap((phase) => phase.objects)) {
    if (object.stored.length > room) {
      groups.push([]);
      room = SECRET_CAPACITY;
    }
    groups.at(-1)?.push(object);
    room -= object.stored.length;
  }
  return groups.map((objects) => {
    const hash = createHash('sha256');
    for (const { key, stored } of objects.toSorted((a, b) => (a.key < b.key ? -1 : 1))) hash.update(key).update(stored);
    return { name: `${revisionName}-${hash.digest('hex').slice(0, 16)}`, objects };
  });
}

export function referencePhases(phases: PackedPhases, secrets: PackedSecret[], namespace: string): Phase[] {
  const homes = new Map(secrets.flatMap(({ name, objects }) => objects.map(({ key }) => [key, name] as const)));
  return phases.map(({ name, objects }) => ({
    name,
    objects: objects.map(({ key }) => ({ ref: { name: homes.get(key) ?? '', namespace, key } })),
  }));
}

/** Keys are digests, so equal keys mean equal content. */
export function hasContent(stored: Phase[] = [], phases: PackedPhases): boolean {
  const storedKeys = stored.map(({ name, objects }) => [name, objects.map(({ ref }) => ref?.key)]).join('\n');
  return storedKeys === phases.map(({ name, objects }) => [name, objects.map(({ key }) => key)]).join('\n');
}

export function phaseDigest(name: string, manifests: Buffer[]): string {
  const hash = createHash('sha256').update(`{"name":${JSON.stringify(name)},"objects":[`);
  manifests.forEach((json, index) => hash.update(index > 0 ? ',' : '').update(json));
  return `sha256:${hash.update(']}').digest('hex')}`;
}
