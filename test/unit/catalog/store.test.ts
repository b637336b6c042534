import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { PackageCache } from '../../../src/catalog/package-cache.ts';
import { scratch } from '../../support/cli.ts';
import { bundleBlob, catalogOf, linesOf, openStore, treeOf } from './support.ts';

const versions = async (store, name = 'c') => (await store.package(name, 'p'))?.bundles.map(({ version }) => version);
const one = () => catalogOf(bundleBlob('p', '1.0.0'));

test('a failed load keeps the old content and leaves nothing behind', async () => {
  const dir = scratch();
  const store = openStore(dir);
  await store.load('c', 'd1', one());
  const broken = treeOf({ a: linesOf(bundleBlob('p', '2.0.0')), b: '{"name":' });
  await expect(store.load('c', 'd2', broken)).rejects.toThrow('b: line 1');
  expect([store.digestOf('c'), await versions(store), readdirSync(dir).length]).toEqual(['d1', ['1.0.0'], 1]);
});

test("a package's digest and parsed form change only with its blobs", async () => {
  const store = openStore();
  const [a, b] = [bundleBlob('p', '1.0.0'), bundleBlob('p', '2.0.0')];
  await store.load('c', 'd1', catalogOf(a, b));
  const [digest, parsed] = [store.packageDigest('c', 'p'), await store.package('c', 'p')];
  await store.load('c', 'd2', catalogOf(a, bundleBlob('q', '1.0.0'), b));
  expect(store.packageDigest('c', 'p')).toBe(digest);
  expect(await store.package('c', 'p')).toBe(parsed);
  await store.load('c', 'd3', catalogOf(a));
  expect(store.packageDigest('c', 'p')).not.toBe(digest);
  expect([await versions(store), await store.package('c', 'q')]).toEqual([['1.0.0'], undefined]);
});

test.each([
  ['whole', 'd1', (bytes) => bytes, true],
  ['of another digest', 'd2', (bytes) => bytes, false],
  ['cut short', 'd1', (bytes) => bytes.subarray(0, -5), false],
  ['empty', 'd1', () => '', false],
  ['damaged in a blob', 'd1', (bytes) => bytes.fill(0, 20, 21), false],
  ['damaged in the index', 'd1', (bytes) => bytes.fill('0', bytes.length - 45, bytes.length - 40), false],
])('restoring a file that is %s', async (_title, digest, damage, want) => {
  const dir = scratch();
  await openStore(dir).load('c', 'd1', one());
  const file = join(dir, readdirSync(dir)[0]);
  writeFileSync(file, damage(readFileSync(file)));
  const store = openStore(dir);
  expect([await store.restore('c', digest), await versions(store)]).toEqual([want, want ? ['1.0.0'] : undefined]);
});

test('changes apply in call order', async () => {
  const store = openStore();
  await Promise.all([store.load('c', 'd1', one()), store.remove('c')]);
  expect([store.digestOf('c'), await store.restore('c', 'd1')]).toEqual([undefined, false]);
});

test('a sweep spares kept catalogs, loads in progress and foreign files', async () => {
  const dir = scratch();
  const earlier = openStore(dir);
  for (const name of ['kept', '../old']) await earlier.load(name, 'd', one());
  for (const name of ['0a.partial', 'notes.txt']) writeFileSync(join(dir, name), '');
  const store = openStore(dir);
  await store.load('gone', 'd', one());
  await store.load('new', 'd', { list: () => store.sweep(['kept']).then(() => one().list('')) });
  expect([await store.restore('kept', 'd'), store.digestOf('gone'), store.digestOf('new')]).toEqual([
    true,
    undefined,
    'd',
  ]);
  expect(
    readdirSync(dir)
      .map((name) => name.split('.')[1])
      .sort(),
  ).toEqual(['catalog', 'catalog', 'txt']);
});

test('providers of an API are found across catalogs', async () => {
  const store = openStore();
  const value = { group: 'g', version: 'v1', kind: 'K' };
  const [provides, requires] = ['olm.gvk', 'olm.gvk.required'].map((type) => ({ type, value }));
  await store.load('a', 'd', catalogOf(bundleBlob('z', '1.0.0', provides), bundleBlob('user', '1.0.0', requires)));
  await store.load('b', 'd', catalogOf(bundleBlob('y', '1.0.0', provides), bundleBlob('z', '2.0.0', provides)));
  expect([await store.providersOf('g', 'v1', 'K'), await store.providersOf('g', 'v2', 'K')]).toEqual([['y', 'z'], []]);
});

test('the parse cache drops the least recently used package', async () => {
  const cache = new PackageCache(150);
  const parsed = [];
  for (const name of ['a', 'b', 'a', 'c', 'a', 'b']) {
    await cache.get(name, async () => (parsed.push(name), { name, bundles: [], channels: [], deprecations: [] }));
  }
  expect(parsed).toEqual(['a', 'b', 'c', 'b']);
});
