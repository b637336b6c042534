import { createHash, randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { hasContent, intoSecrets, pack, phaseDigest, referencePhases, unpack } from '../../../src/revision/packing.ts';

const object = (kind: string, name: string, data = {}, apiVersion = 'v1') => ({
  kind,
  apiVersion,
  metadata: { name },
  data,
});
const sha256 = (text: string) => createHash('sha256').update(text);

test('the stored form, its key, the Secret name and the digest are those of OLM v1', () => {
  const phases = pack([object('ConfigMap', 'a', { z: '<&>', 10: 2n ** 60n, 9: '\u2028' })]);
  const json =
    '{"apiVersion":"v1","data":{"10":1152921504606846976,"9":"\\u2028","z":"\\u003c\\u0026\\u003e"},"kind":"ConfigMap","metadata":{"name":"a"}}';
  const key = sha256(json).digest('base64url');
  expect(phases[0]?.objects.map((packed) => [packed.stored.toString(), packed.key])).toEqual([[json, key]]);
  expect(intoSecrets('e-1', phases)[0]?.name).toBe(
    `e-1-${sha256(key + json)
      .digest('hex')
      .slice(0, 16)}`,
  );
  expect(phaseDigest('p', [Buffer.from(json), Buffer.from('{}')])).toBe(
    `sha256:${sha256(`{"name":"p","objects":[${json},{}]}`).digest('hex')}`,
  );
});

test('kinds are phased by group, and sorted within a phase', () => {
  const phases = pack([
    object('Deployment', 'd', {}, 'apps/v1'),
    object('Secret', 'other', {}, 'example.com/v1'),
    object('Secret', 's'),
    object('ConfigMap', 'z'),
    object('ConfigMap', 'a'),
  ]);
  expect(phases.map(({ name, objects }) => [name, ...objects.map(({ traits }) => traits.metadata.name)])).toEqual([
    ['configuration', 'a', 'z', 's'],
    ['deploy', 'd', 'other'],
  ]);
});

test('a large object is gzipped, and a full Secret is followed by another', () => {
  const noise = () => ({ blob: randomBytes(300_000).toString('hex') });
  const phases = pack([
    object('ConfigMap', 'a', { blob: 'x'.repeat(2_000_000) }),
    object('ConfigMap', 'b', noise()),
    object('ConfigMap', 'c', noise()),
  ]);
  const large = phases[0]!.objects[0]!;
  expect(large.stored.length).toBeLessThan(10_000);
  expect(unpack(large.stored).equals(large.json)).toBe(true);
  const secrets = intoSecrets('e-1', phases);
  expect(secrets.map(({ objects }) => objects.length)).toEqual([2, 1]);
  const stored = referencePhases(phases, secrets, 'ns');
  expect([hasContent(stored, phases), hasContent(stored, pack([object('ConfigMap', 'a')]))]).toEqual([true, false]);
});

test('what cannot be stored is refused with the limit', () => {
  expect(() => pack([object('ConfigMap', 'huge', { blob: randomBytes(1_000_000).toString('base64') })])).toThrow(
    'ConfigMap huge is too large',
  );
  expect(() => pack(Array.from({ length: 1001 }, (_, index) => object('ConfigMap', `c${index}`)))).toThrow(
    '20 phases of 50',
  );
});
