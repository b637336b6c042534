import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { testCrd } from '../support/bundles.ts';
import { DAVIT } from '../support/cli.ts';
import { extension, useCluster } from '../support/cluster.ts';

const cluster = useCluster();

beforeAll(() =>
  cluster.publish('test', [
    { package: 'demo', crds: [testCrd('Widget')] },
    {
      package: 'demo',
      version: '2.0.0',
      replaces: '1.0.0',
      crds: [testCrd('Widget')],
      image: 'example.com/does-not-exist',
    },
    { package: 'slow' },
    { package: 'steady' },
  ]),
);

function watch(...args: string[]) {
  const child = spawn(DAVIT, ['status', ...args, '--kubeconfig', cluster.kubeconfig]);
  const seen = { stdout: '', stderr: '' };
  child.stdout.on('data', (chunk) => (seen.stdout += chunk));
  child.stderr.on('data', (chunk) => (seen.stderr += chunk));
  onTestFinished(() => void child.kill());
  return { child, seen, code: once(child, 'close').then(([code]) => code) };
}

test('a stuck upgrade is traced to its Pod', async () => {
  await cluster.apply(extension('demo', { version: '1.0.0' }));
  await cluster.waitFor('ClusterExtension', 'demo', 'Ready');
  expect(await cluster.davit('status', 'demo')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('└─ ✓ Deployment default/demo'),
  });

  await cluster.apply(extension('demo'));
  await expect
    .poll(async () => (await cluster.davit('status', 'demo')).stdout)
    .toMatch(
      /Not ready, because\n {2}Pod default\/demo-\S+, container manager: ImagePullBackOff.*\n {4}→ check that the image exists/,
    );
  const { code, stdout } = await cluster.davit('status', 'demo', '-o', 'json');
  expect(code).toBe(1);
  expect(JSON.parse(stdout)).toMatchObject({
    ready: false,
    state: 'Reconciling',
    installed: { version: '1.0.0' },
    wanted: { version: '2.0.0' },
    revisions: [
      { name: 'demo-2', role: 'rolling out' },
      { name: 'demo-1', role: 'installed' },
    ],
  });
  expect(await cluster.davit('status', 'dmeo')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('did you mean "demo"?'),
  });
});

test('a watch appends each change, and ends when told to', async () => {
  const release = cluster.hold('example.com/slow');
  await cluster.apply(extension('slow', {}, { namespace: 'later' }));
  const [text, json, stopped] = [
    watch('slow', '--watch'),
    watch('slow', '--until-ready', '-o', 'json'),
    watch('slow', '-w'),
  ];
  await expect.poll(() => text.seen.stdout).toContain('→ kubectl create namespace later');
  await cluster.kubectl('create', 'namespace', 'later');
  await expect.poll(() => text.seen.stdout).toContain('Pod later/slow-');
  await expect.poll(() => json.seen.stdout).toContain('Pod later/slow-');
  release();

  expect(await json.code).toBe(0);
  expect(JSON.parse(json.seen.stdout.trim().split('\n').at(-1)!)).toMatchObject({ ready: true, blockers: [] });
  await expect.poll(() => stopped.seen.stdout).toContain('ClusterExtension slow: Ready');
  stopped.child.kill('SIGINT');
  expect(await stopped.code).toBe(0);

  await cluster.kubectl('delete', 'clusterextension', 'slow');
  expect(await text.code).toBe(1);
  expect(text.seen.stderr).toContain('does not exist');
  expect(text.seen.stdout).not.toContain('\u001b');
});

test('a condition that a stopped controller left behind is not believed', async () => {
  await cluster.apply(extension('steady'));
  await cluster.waitFor('ClusterExtension', 'steady', 'Ready');
  await cluster.controller.stop();
  await cluster.kubectl('delete', 'deployment', 'steady');
  expect(await cluster.davit('status', 'steady')).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/steady: Degraded.*✗ Deployment default\/steady: does not exist/s),
  });
  await cluster.apply(extension('steady', { version: '1.x' }));
  expect(await cluster.davit('status', 'steady')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('steady: Unobserved'),
  });
});
