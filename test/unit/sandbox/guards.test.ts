import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { claimDirectory } from '../../../src/sandbox/directory.ts';
import { localPortOf } from '../../../src/sandbox/loopback.ts';
import { isPassedOn } from '../../../src/sandbox/node/environment.ts';
import { under } from '../../../src/sandbox/node/volumes.ts';
import { DAVIT, run, scratch, writeFiles } from '../../support/cli.ts';

test.each([
  ['127.0.0.1:8443', 8443],
  ['localhost:443', 443],
  ['127.0.0.1.example.com:443', undefined],
  ['example.com:443', undefined],
  ['127.96.0.1:443', undefined],
  ['127.0.0.1:99999', undefined],
  ['127.0.0.1', undefined],
])('the egress gate leads %s to port %s', (authority, port) => expect(localPortOf(authority)).toBe(port));

test("a Pod's variables cannot make its process load code", () => {
  const names = ['NODE_OPTIONS', 'NODE_PATH', 'LD_PRELOAD', 'OPENSSL_CONF', 'KUBECONFIG', 'https_proxy', 'PATH'];
  const settings = ['TENANT_LABEL', 'NODE_GROUP_LABEL', 'NODE_NAME', 'POD_NAMESPACE'];
  expect([...names, ...settings].filter(isPassedOn)).toEqual(settings);
});

test("a mount stays under the Pod's root", () => expect(under('/pod', '/etc/../../../home')).toBe('/pod/home'));

test.each(['kubeconfig', 'bin/kubectl', 'cache/notes'])(
  "a directory with the user's own %s is refused",
  async (path) => {
    const dir = scratch({ [path]: 'mine' });
    await expect(claimDirectory(dir)).rejects.toThrow('was not made by a sandbox');
    expect(readFileSync(join(dir, path), 'utf8')).toBe('mine');
  },
);

test("a directory has one sandbox at a time, which removes only a sandbox's files", async () => {
  const dir = scratch({ 'notes.txt': 'mine', 'bin/tool': 'mine' });
  const first = await claimDirectory(dir);
  await expect(claimDirectory(dir)).rejects.toThrow('already running');
  writeFiles(dir, { kubeconfig: 'ours', 'logs/old.log': 'ours' });
  await first.release();
  await (await claimDirectory(dir)).release();
  const kept = ['notes.txt', 'bin/tool', 'kubeconfig', 'logs/old.log'].filter((path) => existsSync(join(dir, path)));
  expect(kept).toEqual(['notes.txt', 'bin/tool']);
});

test("a kubeconfig that the user later puts in a sandbox's old directory is safe too", async () => {
  const dir = scratch();
  await (await claimDirectory(dir)).release();
  writeFiles(dir, { kubeconfig: 'mine' });
  await expect(claimDirectory(dir)).rejects.toThrow('was not made by a sandbox');
});

test('without Go, the command says what to install', async () => {
  const env = { PATH: scratch(), XDG_CACHE_HOME: scratch() };
  const { code, stderr } = await run(process.execPath, [DAVIT, 'sandbox'], { env });
  expect([code, stderr]).toEqual([1, expect.stringContaining('install Go 1.26')]);
});
