import { expect, test } from 'vitest';
import { testCrd } from '../support/bundles.ts';
import { DAVIT, run, scratch } from '../support/cli.ts';
import { useCluster } from '../support/cluster.ts';
import { catalogSource, oldExtension, operatorGroup, subscription } from '../support/legacy.ts';

const cluster = useCluster();

test('the API server takes the output of migrate, and prunes none of it', async () => {
  const config = {
    env: [{ name: 'A', value: 'no' }],
    resources: { limits: { cpu: 0.5 } },
    tolerations: [{ key: 'a' }],
  };
  const long = { name: 'a'.repeat(200), namespace: 'other', labels: { team: 'a' } };
  const catalog = { packageName: 'old', version: '>=1.0, <2', selector: { matchLabels: { a: 'b' } } };
  const items = [
    catalogSource({ priority: 5, updateStrategy: { registryPoll: { interval: '45m' } } }),
    catalogSource({ image: `example.com/c@sha256:${'a'.repeat(64)}` }, { metadata: long }),
    operatorGroup({ targetNamespaces: ['apps'], serviceAccountName: 'scoped' }),
    subscription({ channel: '4.10', config, installPlanApproval: 'Manual', startingCSV: 'demo.v1.2.3-rc.1+4' }),
    subscription({ source: long.name, sourceNamespace: 'other', startingCSV: 'demo.v1.0.0' }, { metadata: long }),
    oldExtension({
      source: { sourceType: 'Catalog', catalog },
      install: {
        namespace: 'ops',
        serviceAccount: { name: 'a' },
        preflight: { crdUpgradeSafety: { policy: 'Enabled' } },
      },
    }),
  ];
  const input = JSON.stringify({ apiVersion: 'v1', kind: 'List', items });
  const yaml = await run(DAVIT, ['migrate', '-f', '-'], { input });
  const json = await run(DAVIT, ['migrate', '-f', '-', '-o', 'json'], { input });
  expect(yaml.code).toBe(0);

  const file = `${scratch({ 'v1.yaml': yaml.stdout })}/v1.yaml`;
  const stored = JSON.parse(
    await cluster.kubectl('apply', '--server-side', '--dry-run=server', '--validate=strict', '-f', file, '-o', 'json'),
  );
  expect(stored.items).toHaveLength(5);
  expect(stored.items).toMatchObject(JSON.parse(json.stdout).items);
});

test('a converted Subscription takes over the CRDs at the installed version, and waits for approval', async () => {
  const crd = testCrd('Widget');
  const bundle = (version: string, replaces?: string) => ({
    package: 'demo',
    version,
    replaces,
    crds: [crd],
    installModes: ['OwnNamespace' as const],
  });
  const image = await cluster.push('demo', [bundle('1.0.0'), bundle('1.1.0', '1.0.0'), bundle('1.2.0', '1.1.0')]);
  await cluster.apply([{ apiVersion: 'v1', kind: 'Namespace', metadata: { name: 'ops' } }, crd]);
  await cluster.waitFor('CustomResourceDefinition', crd.metadata.name, 'Established');
  await cluster.apply({ apiVersion: 'test.example.com/v1', kind: 'Widget', metadata: { name: 'data' } });
  const { uid } = (await cluster.get('Widget', 'data')).metadata;

  const items = [
    catalogSource({ image }),
    operatorGroup({ targetNamespaces: ['ops'] }),
    subscription({ installPlanApproval: 'Manual' }, { status: { installedCSV: 'demo.v1.1.0' } }),
  ];
  const input = JSON.stringify({ apiVersion: 'v1', kind: 'List', items });
  await cluster.kubectl('annotate', 'crd', crd.metadata.name, 'olm.operatorframework.io/kept-for=demo');
  await cluster.apply(JSON.parse((await run(DAVIT, ['migrate', '-f', '-', '-o', 'json'], { input })).stdout).items);
  await cluster.waitFor('ClusterExtension', 'demo', 'Installed');
  await cluster.kubectl(
    'patch',
    'clusterextension',
    'demo',
    '--type=merge',
    '-p',
    '{"spec":{"source":{"catalog":{"version":null}}}}',
  );
  await expect
    .poll(async () => (await cluster.get('ClusterExtension', 'demo')).status)
    .toMatchObject({ install: { bundle: { version: '1.1.0' } }, availableUpgrade: { version: '1.2.0' } });
  expect((await cluster.get('Widget', 'data')).metadata.uid).toBe(uid);
});
