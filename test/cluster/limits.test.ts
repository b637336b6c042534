// Oversized input reaches a controller with a small heap. Each is refused by name, and another extension goes on.
import { expect, test } from 'vitest';
import { CATALOG_LABEL } from '../../src/oci/catalog-image.ts';
import { catalog, extension, useCluster } from '../support/cluster.ts';
import { extensionTools } from '../support/extensions.ts';
import { pushFiles } from '../support/images.ts';

const cluster = useCluster({ controller: false });
const { install, progressing } = extensionTools(cluster);

const aliases = Array.from(
  { length: 30 },
  (_, level) => `l${level}: &l${level} [${level ? `*l${level - 1}, `.repeat(9) : ''}x]`,
).join('\n');
const hostile: Record<string, [content: string, refusal: RegExp]> = {
  aliases: [aliases, /limit of \d+ values|alias/],
  nesting: [`{"a":${'['.repeat(100_000)}${']'.repeat(100_000)}}`, /limit of 200 levels/],
  values: [`{"a":[${'{},'.repeat(5_000_000)}{}]}`, /limit of \d+ values/],
  size: [`{"a":"${'x'.repeat(70 << 20)}"}`, /size limit|limit of 32 MiB/],
};

test('each limit refuses, in bundles and in catalogs, under a 256 MB heap', async () => {
  const controller = await cluster.startController({ env: { NODE_OPTIONS: '--max-old-space-size=256' } });
  const push = (name: string, files: Record<string, string>) =>
    pushFiles(`${cluster.registry.address}/${name}:latest`, files, { [CATALOG_LABEL]: '/manifests' });
  const annotations = JSON.stringify({ annotations: { 'operators.operatorframework.io.bundle.package.v1': 'p' } });
  const images = new Map<string, string>();
  for (const [name, [content]] of Object.entries(hostile))
    images.set(name, await push(name, { 'metadata/annotations.yaml': annotations, 'manifests/a': content }));
  const blobs = [...images].map(([name, image]) =>
    JSON.stringify({
      schema: 'olm.bundle',
      package: name,
      name,
      image,
      properties: [{ type: 'olm.package', value: { version: '1.0.0' } }],
    }),
  );
  await cluster.apply([
    catalog('hostile', await push('index', { 'manifests/all.json': blobs.join('\n') })),
    ...[...images].flatMap(([name, image]) => [extension(name), catalog(name, image, { priority: -1 })]),
  ]);

  await cluster.publish('main', [{ package: 'bystander' }]);
  await install('bystander');
  for (const [name, [, refusal]] of Object.entries(hostile)) {
    await progressing(name, 'Retrying', refusal);
    await cluster.waitFor('ClusterCatalog', name, 'Progressing', {
      reason: 'Retrying',
      message: expect.stringMatching(refusal),
    });
  }
  expect((await fetch(`http://${controller.health}/healthz`)).status).toBe(200);
});
