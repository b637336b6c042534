import { readdirSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { readPackages } from '../../../src/catalog/packages.ts';
import { publishCatalog } from '../../../src/catalog/publish.ts';
import { withSource } from '../../../src/cli/sources.ts';
import { startRegistry } from '../../../src/sandbox/registry.ts';
import { writeBundle } from '../../support/bundles.ts';
import { davit, scratch, writeFiles } from '../../support/cli.ts';
import { bundleBlob, linesOf } from './support.ts';

async function setUp(...bundles) {
  const [root, storage] = [scratch(), scratch()];
  const registry = await startRegistry(storage);
  onTestFinished(() => registry.stop());
  const dirs = bundles.map((bundle) => writeBundle(root, { package: 'db', ...bundle }));
  const to = `${registry.address}/ops:v1`;
  return { root, dirs, to, storage, publish: (...bundleDirs) => publishCatalog({ bundleDirs, to }) };
}

describe('catalog push', () => {
  test('what it publishes can be resolved, searched and rendered', async () => {
    const csv = { spec: { description: '# Title\n\nKeeps\ndata.\n\nMore.' } };
    const { root, to } = await setUp({}, { version: '1.1.0+2', installModes: ['AllNamespaces', 'OwnNamespace'], csv });
    const { stdout } = await davit('catalog', 'push', '--bundles', root, '--to', to);
    const json = async (...args) => JSON.parse((await davit(...args, '-o', 'json')).stdout);

    const chosen = await json('resolve', '--catalog', stdout.trim(), '--package', 'db');
    expect(chosen).toMatchObject({
      name: 'db.v1.1.0+2',
      version: '1.1.0',
      release: '2',
      image: expect.stringContaining('/ops@sha256:'),
    });
    const { items } = await json('render', chosen.image, '--namespace', 'n');
    expect(JSON.stringify(items)).toContain('example.com/db:1.1.0+2');
    expect(await json('search', 'KEEPS', '--catalog', to)).toMatchObject([
      {
        description: 'Keeps data.',
        channels: [{ name: 'stable', versions: ['1.1.0+2', '1.0.0'] }],
        bundles: [{ installModes: ['OwnNamespace', 'AllNamespaces'] }, { installModes: ['AllNamespaces'] }],
      },
    ]);
  });

  test.each([
    [
      'declared edges are kept, and none added',
      [{}, { version: '1.1.0' }, { version: '2.0.0', replaces: '1.0.0', skips: ['1.1.0'], skipRange: '<1.0.0' }],
      {
        stable: [
          { name: 'db.v1.0.0' },
          { name: 'db.v1.1.0' },
          { name: 'db.v2.0.0', replaces: 'db.v1.0.0', skips: ['db.v1.1.0'], skipRange: '<1.0.0' },
        ],
      },
    ],
    [
      'without any, each replaces the next lower, and no channel is a dead end',
      [{ version: '1.10.0' }, { version: '1.9.0', channels: ['fast'] }, { version: '1.2.0', channels: [] }],
      {
        fast: [{ name: 'db.v1.9.0', replaces: 'db.v1.2.0' }],
        stable: [{ name: 'db.v1.2.0' }, { name: 'db.v1.10.0', replaces: 'db.v1.9.0', skips: ['db.v1.2.0'] }],
      },
    ],
  ])('%s', async (_title, bundles, want) => {
    const { root, to, publish } = await setUp(...bundles);
    await publish(root);
    const { channels } = (await withSource(to, 'catalog', readPackages)).get('db');
    expect(Object.fromEntries(channels.map(({ name, entries }) => [name, entries]))).toEqual(want);
  });

  test('the digest depends on the bundles alone, whatever their manifests hold', async () => {
    const { root, dirs, publish } = await setUp({}, { version: '2.0.0' });
    writeFiles(dirs[0], { 'manifests/a.yaml': 'ClusterServiceVersion: [' });
    const { digest } = await publish(root);
    writeFiles(dirs[0], { '.env': 'not part of the bundle' });
    expect((await publish(dirs[1], root, dirs[0])).digest).toBe(digest);
  });

  test.each([
    [{ 'db/2.0.0/manifests/csv.yaml': 'kind: ClusterServiceVersion\na: b: c' }, /db.2.0.0: manifests.csv.yaml: line 2/],
    [{ 'db/2.0.0/metadata/annotations.yaml': 'annotations: {}' }, /lacks .*package.v1/],
    [{ 'x/manifests/x.clusterserviceversion.yaml': '' }, /annotations.yaml is missing/],
    [
      {
        'db/2.0.0/manifests/csv.yaml': {
          kind: 'ClusterServiceVersion',
          metadata: { name: 'a' },
          spec: { version: 'v2' },
        },
      },
      /"v2" is not a version/,
    ],
    [
      {
        'db/2.0.0/manifests/csv.yaml': {
          kind: 'ClusterServiceVersion',
          metadata: { name: 'db.v1.0.0' },
          spec: { version: '2.0.0' },
        },
      },
      /are both bundle "db.v1.0.0"/,
    ],
  ])('fault %# is named, and nothing is pushed', async (files, want) => {
    const { root, storage, publish } = await setUp({}, { version: '2.0.0' });
    await expect(publish(writeFiles(root, files))).rejects.toThrow(want);
    expect(readdirSync(storage, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile())).toEqual(
      [],
    );
  });

  test('a directory without bundles is an error', async () => {
    const { root, publish } = await setUp({});
    await expect(publish(root, scratch())).rejects.toThrow('no bundle found at or under');
  });
});

describe('resolve and search', () => {
  const channel = 'a"]\n<b>\u001b';
  const catalog = () =>
    scratch({
      'catalog.json': linesOf(
        ...['1.0.0', '1.1.0', '2.0.0'].map((version) => bundleBlob('db', version)),
        bundleBlob('db-tools', '0.1.0'),
        {
          schema: 'olm.channel',
          package: 'db',
          name: channel,
          entries: [
            { name: 'db.v1.1.0', replaces: 'db.v1.0.0' },
            { name: 'db.v2.0.0', skipRange: '>1.0.0' },
          ],
        },
        {
          schema: 'olm.deprecations',
          package: 'db',
          entries: [{ reference: { schema: 'olm.bundle', name: 'db.v1.1.0' }, message: 'Loses data' }],
        },
      ),
    });

  test.each([
    ['resolve --package db --installed db.v1.1.0@1.1.0', 0, 'version: 2.0.0'],
    ['resolve --package db --version 1.1', 0, 'warning: deprecated bundle: Loses data'],
    ['resolve --package db --version 3', 1, 'matching version "3"\n  db.v2.0.0: outside version range'],
    ['resolve --package web', 1, 'no catalog has this package'],
    ['resolve --package db --installed db.v1', 2, 'NAME@VERSION'],
    ['search db', 0, /1\.1\.0 +db\.v1\.1\.0 .* deprecated: Loses data[^]*\ndb-tools .* 0\.1\.0/],
    ['search web', 1, 'no package matches "web"'],
    ['search --graph', 1, 'name one of db, db-tools'],
  ])('%s exits with %i', async (command, want, text) => {
    const { code, stdout, stderr } = await davit(...command.split(' '), '--catalog', catalog());
    expect(stdout + stderr).toMatch(text);
    expect(stdout + stderr).not.toContain('\u001b');
    expect(code).toBe(want);
  });

  test('the first catalog given has priority', async () => {
    const first = scratch({ f: linesOf(bundleBlob('db', '0.1.0')) });
    expect((await davit('resolve', '--package', 'db', '--catalog', first, '--catalog', catalog())).stdout).toContain(
      'db.v0.1.0',
    );
  });

  test('the graph has every edge, and labels that stay text', async () => {
    expect((await davit('search', 'db', '--graph', '--catalog', catalog())).stdout.split('\n')).toEqual([
      'flowchart LR',
      '  subgraph c0["a#34;#93;#10;#60;b#62;#27;"]',
      '    c0b0(["1.0.0"])',
      '    c0b1["1.1.0 (deprecated)"]',
      '    c0b2["2.0.0"]',
      '    c0b0 --> c0b1',
      '    c0b1 -. skipRange .-> c0b2',
      '  end',
      '',
    ]);
  });
});
