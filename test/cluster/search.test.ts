import { expect, test } from 'vitest';
import { writeBundle } from '../support/bundles.ts';
import { catalog, useCluster } from '../support/cluster.ts';

const cluster = useCluster({ controller: false });

test("search reads the images that the cluster's catalogs resolved to, and reports an unready one", async () => {
  const ref = `${cluster.registry.address}/ops:v1`;
  const bundle = writeBundle(cluster.scratch(), { package: 'db' });
  await cluster.apply([
    catalog('served', `${cluster.registry.address}/moved:v1`),
    catalog('pending', ref),
    catalog('off', ref, { availabilityMode: 'Unavailable' }),
  ]);
  const { stdout: pinned } = await cluster.davit('catalog', 'push', '--bundles', bundle, '--to', ref);
  const status = { resolvedSource: { type: 'Image', image: { ref: pinned.trim() } } };
  await cluster.kubectl(
    'patch',
    'clustercatalog/served',
    '--subresource=status',
    '--type=merge',
    '-p',
    JSON.stringify({ status }),
  );

  const { code, stdout, stderr } = await cluster.davit('search', '-o', 'json');
  expect(JSON.parse(stdout)).toMatchObject([{ catalog: 'served', name: 'db' }]);
  expect(stderr.match(/^error: .*/gm)).toEqual([
    'error: catalog pending is not being served: it has not been unpacked yet',
  ]);
  expect(code).toBe(1);
});
