import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { withSource } from '../../../src/cli/sources.ts';
import { CATALOG_LABEL } from '../../../src/oci/catalog-image.ts';
import { digestOf } from '../../../src/oci/digest.ts';
import { pushImage } from '../../../src/oci/push.ts';
import { directoryTree } from '../../../src/util/file-tree.ts';
import { scratch } from '../../support/cli.ts';
import { contentsOf, isolated, testRegistry } from './support.ts';

const files = { 'b/c.yaml': 'c', list: 'a' };

test('the same files give the same digest, and are uploaded once', async () => {
  const registry = await testRegistry();
  const first = await pushImage(registry.ref, { files });
  registry.requests.length = 0;
  expect(await pushImage(registry.ref, { files: directoryTree(scratch(files)) })).toEqual(first);
  expect(registry.requests.map(({ method }) => method)).toEqual(['HEAD', 'HEAD', 'PUT']);
  await expect(pushImage(first.pinnedRef, { files })).rejects.toThrow('give a tag');
});

test('a source reads alike as a directory, a bundle image and a catalog image', async () => {
  const { policyFile, registriesConf } = isolated();
  vi.stubEnv('CONTAINERS_POLICY_JSON', policyFile).stubEnv('CONTAINERS_REGISTRIES_CONF', registriesConf);
  const { ref } = await testRegistry();
  expect(await withSource(scratch(files), 'bundle', contentsOf)).toEqual(files);
  await pushImage(ref, { files });
  expect(await withSource(ref, 'bundle', contentsOf)).toEqual(files);
  await expect(withSource(ref, 'catalog', contentsOf)).rejects.toThrow('missing the required label');
  await pushImage(ref, { files, under: '/configs', labels: { [CATALOG_LABEL]: '/configs' } });
  expect(await withSource(ref, 'catalog', contentsOf)).toEqual(files);
});

test('a source that is neither says so', async () => {
  const open = (source: string) => withSource(source, 'bundle', contentsOf);
  await expect(open('./no-such-dir')).rejects.toThrow('does not exist');
  await expect(open('no-such-dir/v1')).rejects.toThrow(
    'no such bundle directory, and it is an invalid image reference',
  );
  await expect(open(join(scratch(files), 'list'))).rejects.toThrow('is a file');
});

test("the sandbox's registry takes chunks in order, and refuses what is wrong", async () => {
  const { host } = await testRegistry();
  const call = (method: string, path: string, body?: string, headers = {}) =>
    fetch(`http://${host}${path}`, { method, body, headers });
  const start = async () => (await call('POST', '/v2/a/blobs/uploads/')).headers.get('location')!;
  const [upload, digest] = [await start(), digestOf('onetwo')];
  expect((await call('PATCH', upload, 'one', { 'content-range': '0-2' })).headers.get('range')).toBe('0-2');
  expect((await call('PATCH', upload, 'x', { 'content-range': '9-9' })).status).toBe(416);
  expect((await call('PUT', `${upload}?digest=${digest}`, 'two')).status).toBe(201);
  expect(await (await call('GET', `/v2/a/blobs/${digest}`)).text()).toBe('onetwo');

  expect((await call('PUT', `${await start()}?digest=${digest}`, 'other')).status).toBe(400);
  expect((await call('PUT', '/v2/a/manifests/v1', 'junk')).status).toBe(400);
  expect((await call('PUT', '/v2/a/manifests/..%2f..%2fx', '{}')).status).toBe(400);
  expect((await call('GET', '/v2/a/blobs/..%2ftags')).status).toBe(404);
});
