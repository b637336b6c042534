// Kills the controller at seeded points of an extension's life, restarts the API server, and cuts downloads short.
// FAULT_KILLS and FAULT_SEED choose the run; `npm run test:faults` is the long one.
import { createHash } from 'node:crypto';
import { connect, createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { listen, LOOPBACK } from '../../src/sandbox/loopback.ts';
import { testCrd, writeBundle } from '../support/bundles.ts';
import { catalog, conditionOf, extension, useCluster, type Live } from '../support/cluster.ts';
import { P, configMap, customResource, extensionTools } from '../support/extensions.ts';
import { startRelay } from '../support/relay.ts';

const KILLS = Number(process.env.FAULT_KILLS ?? 12);
const SEED = process.env.FAULT_SEED ?? '1';
const MAX_WRITES_BETWEEN_KILLS = 12;
const KINDS = [
  'Deployment',
  'Service',
  'ConfigMap',
  'ServiceAccount',
  'ClusterRole',
  'ClusterRoleBinding',
  'crd',
  'ValidatingWebhookConfiguration',
];

const cluster = useCluster({ controller: false });
const { live, revisions } = extensionTools(cluster);

let draws = 0;
const below = (limit: number) => createHash('sha256').update(`${SEED} ${draws++}`).digest().readUInt32BE() % limit;

const noise = { blob: createHash('shake256', { outputLength: 150_000 }).digest('base64') };
const webhooks = [
  {
    rules: [{ apiGroups: ['unused.example.com'], apiVersions: ['v1'], resources: ['things'], operations: ['CREATE'] }],
  },
];
const bundles = [
  {
    package: 'victim',
    webhooks,
    crds: [testCrd('Precious'), testCrd('Dropped'), testCrd('Idle')],
    manifests: [configMap('old', noise)],
  },
  { package: 'victim', version: '2.0.0', webhooks, crds: [testCrd('Precious')], manifests: [configMap('new', noise)] },
];

/** In front of the registry. While `cuts` is positive, a download ends partway through its layer. */
async function startCutter() {
  const cutter = { cuts: 0, made: 0, address: '' };
  const listener = await listen(
    createServer((client) => {
      const registry = connect(Number(cluster.registry.address.split(':')[1]), LOOPBACK);
      client
        .on('error', () => {})
        .on('close', () => registry.destroy())
        .pipe(registry);
      registry.on('error', () => {}).on('close', () => client.end());
      registry.on('data', (chunk) => {
        if (cutter.cuts === 0 || chunk.length < 20_000) return void client.write(chunk);
        cutter.cuts--;
        cutter.made++;
        client.write(chunk.subarray(0, 10_000));
        registry.destroy();
      });
    }),
  );
  onTestFinished(() => listener.close());
  return Object.assign(cutter, { address: `${LOOPBACK}:${listener.port}` });
}

/** All that belongs to the extension, without what differs between two equal installs. */
async function state() {
  const labelSelector = `${P}/owner-name=victim`;
  const sets = await revisions('victim');
  const active = sets.filter((set) => conditionOf(set, 'Progressing')?.reason !== 'Archived');
  const needed = sets.flatMap(({ spec }) =>
    spec.phases.flatMap((phase: Live) => phase.objects.map(({ ref }: Live) => ref.name)),
  );
  const stored = (await cluster.list('Secret', { namespace: 'olmv1-system', labelSelector })).map(
    ({ metadata }) => metadata.name,
  );
  const objects = (await Promise.all(KINDS.map((kind) => cluster.list(kind, { labelSelector })))).flat();
  const [certificate] = await cluster.list('Secret', { namespace: 'default', labelSelector });
  return {
    revisions: sets.map(({ metadata }) => `${metadata.name} ${metadata.annotations[`${P}/bundle-version`]}`),
    active: active.map(({ metadata }) => metadata.name),
    secrets: {
      stray: stored.filter((name) => !needed.includes(name)),
      missing: needed.filter((name) => !stored.includes(name)),
    },
    objects: objects.map(({ kind, metadata, spec }) => [
      kind,
      metadata.name,
      metadata.annotations[`${P}/bundle-version`],
      metadata.ownerReferences?.map(({ name }: Live) => name),
      spec?.template,
    ]),
    trusted:
      objects.find(({ webhooks }) => webhooks)?.webhooks[0].clientConfig.caBundle === certificate?.data['ca.crt'],
    crds: (await cluster.list('crd')).map(({ metadata }) => metadata.name),
  };
}

const isAt = async (version: string) => {
  const found = await live('victim');
  return (
    found?.status.install?.bundle.version === version &&
    found.status.observedGeneration === found.metadata.generation &&
    conditionOf(found, 'Ready').status === 'True'
  );
};
const steps = [
  { begin: () => cluster.apply(extension('victim', { version: '1.0.0' })), isOver: () => isAt('1.0.0') },
  {
    begin: () => cluster.apply(extension('victim', { version: '2.0.0' })),
    isOver: async () =>
      (await isAt('2.0.0')) &&
      (await state()).active.length === 1 &&
      !(await cluster.get('crd', 'idles.test.example.com')),
  },
  {
    begin: () =>
      cluster.kubectl(
        'delete',
        'clusterextension/victim',
        '--wait=false',
        `--cascade=${below(2) ? 'foreground' : 'background'}`,
      ),
    isOver: async () => !(await live('victim')) && (await state()).secrets.stray.length === 0,
  },
];

test(
  `every life converges to the same objects through ${KILLS} kills (seed ${SEED})`,
  { timeout: 180_000 + KILLS * 20_000 },
  async () => {
    const [relay, cutter] = [await startRelay(cluster), await startCutter()];
    const options = { kubeconfig: relay.kubeconfig, flags: ['--insecure-registry', cutter.address] };
    let controller = await cluster.startController(options);
    const root = cluster.scratch();
    for (const bundle of bundles) writeBundle(root, bundle);
    const ref = `${cutter.address}/faults:latest`;
    expect(await cluster.davit('catalog', 'push', '--bundles', root, '--to', ref)).toMatchObject({ code: 0 });
    await cluster.apply(catalog('main', ref));

    // One life without faults shows what every other must come to.
    const expected: object[] = [];
    for (const step of steps) {
      await step.begin();
      await expect.poll(step.isOver).toBe(true);
      expected.push(await state());
      if (expected.length === 1)
        await cluster.apply(['Precious', 'Dropped'].map((kind) => customResource(kind, 'data', { spec: { kind } })));
    }
    const data = () => Promise.all(['Precious', 'Dropped'].map((kind) => cluster.get(kind, 'data')));
    const precious = await data();
    expect(precious.map(({ spec }) => spec.kind)).toEqual(['Precious', 'Dropped']);

    let [kills, fuse, isDead] = [0, 1 + below(MAX_WRITES_BETWEEN_KILLS), false];
    relay.onRequest = (line) => {
      if (line.startsWith('GET') || isDead || kills >= KILLS || --fuse > 0) return;
      // The write still arrives, but the controller never learns how it went.
      process.kill(controller.pid!, 'SIGKILL');
      [kills, isDead] = [kills + 1, true];
    };
    async function revive() {
      await controller.exited;
      controller = await cluster.startController({ ...options, cacheDir: below(2) ? controller.cacheDir : undefined });
      [fuse, isDead] = [1 + below(MAX_WRITES_BETWEEN_KILLS), false];
    }

    for (let life = 0; kills < KILLS || cutter.made === 0; life++) {
      for (const [index, step] of steps.entries()) {
        cutter.cuts = 1;
        await step.begin();
        if (life % 3 === 0 && index === (life / 3 + 1) % 3) await cluster.restartApiServer();
        for (let isOver = false; !isOver || isDead;) {
          if (isDead) await revive();
          await expect.poll(async () => isDead || (isOver = await step.isOver()), { timeout: 120_000 }).toBe(true);
        }
        await expect.poll(state, { message: `life ${life}, step ${index}` }).toEqual(expected[index]);
        expect(await data()).toEqual(precious);
      }
      if (cutter.made === 0) {
        await controller.stop();
        controller = await cluster.startController(options);
      }
    }
  },
);
