// Admission webhooks that do not answer: an operator's own, and somebody else's.
import { describe, expect, test } from 'vitest';
import { startFaultyWebhook } from '../support/admission.ts';
import { conditionOf, useCluster } from '../support/cluster.ts';
import { configMap, inline } from '../support/extensions.ts';
import { type Operator, becomes, deadWebhook, eventually, secret, useOperators } from '../support/operators.ts';

const cluster = useCluster();
const operator = useOperators(cluster);

const UNANSWERED = 'failed calling webhook';

describe.concurrent("an operator's own dead webhook", () => {
  /** Installs it, watching its own namespace, and lets its Pod fail. */
  async function crash(op: Operator) {
    await op.install(inline({ watchNamespace: op.namespace }));
    cluster.hold(op.imageOf('1.0.0'));
    await op.is('Available', 'False');
  }
  const refuses = (write: () => Promise<string>) =>
    eventually(async () => expect(await write().catch(String)).toContain(UNANSWERED));

  function guarding(group: string, resource: string, ...write: string[]) {
    const release = (value: string) => ({
      manifests: [configMap('settings', { value }), secret('keys', { value })],
      webhooks: [deadWebhook(group, resource)],
    });
    const op = operator(resource, release('1'), release('2'));
    const neighbour = operator(`beside-${resource}`, { manifests: [secret('other-keys', { a: 'b' })] });
    neighbour.namespace = op.namespace;
    return { resource, op, neighbour, adminWrite: () => op.kubectl(...write, '--dry-run=server') };
  }

  test.for([
    guarding('', 'configmaps', 'label', 'configmap/settings', 'a=b'),
    guarding('', 'secrets', 'label', 'secret/keys', 'a=b'),
    guarding('apps', 'deployments', 'label', 'deployment/deployments', 'a=b'),
    guarding('', 'pods', 'run', 'mine', '--image=example.com/mine'),
  ])(
    'on $resource lets its upgrade and repairs in, and nothing else',
    async ({ resource, op, neighbour, adminWrite }) => {
      await crash(op);
      await refuses(adminWrite);
      await op.upgrade('2.0.0');
      expect((await op.get('ConfigMap', 'settings')).data).toEqual({ value: '2' });

      await op.kubectl('delete', 'configmap/settings', 'secret/keys', `deployment/${op.name}`, '--wait=false');
      await becomes(
        () => Promise.all([op.uid('ConfigMap', 'settings'), op.uid('Secret', 'keys')]),
        [expect.any(String), expect.any(String)],
      );
      await becomes(async () => (await op.get('Deployment'))?.status.availableReplicas, 1);
      await op.ready('2.0.0');

      expect(await adminWrite().catch(String)).toContain(UNANSWERED);
      await neighbour.create();
      if (resource !== 'pods') await neighbour.fails('ObjectRefused', UNANSWERED);
      else
        await eventually(async () =>
          expect(conditionOf(await neighbour.get('Deployment'), 'ReplicaFailure')?.message).toContain(UNANSWERED),
        );
    },
  );

  const everything = {
    webhooks: ['', 'apps'].map((group) => deadWebhook(group, '*', { operations: ['*'], scope: 'Namespaced' })),
  };
  const reselected = operator('reselected', everything, { ...everything, labels: { app: 'renamed' } });
  test('on everything in its namespace lets its Deployment be replaced', async () => {
    await crash(reselected);
    await refuses(() => reselected.kubectl('delete', 'deployment/reselected', '--dry-run=server'));
    await reselected.upgrade('2.0.0');
  });

  const total = operator('total', {
    manifests: [configMap('settings')],
    webhooks: [deadWebhook('', '*', { operations: ['*'], scope: 'Namespaced' })],
  });
  test('on everything in its namespace lets the uninstall through', async () => {
    await total.install(inline({ watchNamespace: total.namespace }));
    await refuses(() => total.kubectl('delete', 'configmap/settings', '--dry-run=server'));
    await total.uninstall();
    expect(await total.get('ValidatingWebhookConfiguration', total.webhookName)).toBeUndefined();
    expect(await total.labelled('ConfigMap')).toEqual([]);
  });
});

describe('a webhook that never answers', () => {
  const manifests = ['a', 'b', 'c', 'd'].map((name) => configMap(name));
  const stuck = ['stuck-a', 'stuck-b', 'stuck-c'].map((name) => operator(name, { manifests }));
  const bystander = operator('bystander', { fields: ['a'], manifests });

  test('holds up only the extensions that it matches', async ({ onTestFinished }) => {
    for (const op of stuck) {
      await op.createNamespace();
      // Kubernetes' own ConfigMap must not meet the webhook.
      await becomes(() => op.uid('ConfigMap', 'kube-root-ca.crt'), expect.any(String));
    }
    const namespaces = stuck.map(({ namespace }) => namespace);
    const trial = () => stuck[0]!.kubectl('create', 'configmap', 'trial', '--dry-run=server');
    const { requests, close } = await startFaultyWebhook(
      cluster,
      { namespaces, resource: 'configmaps', operations: ['CREATE'], trial },
      'silent',
    );
    onTestFinished(close);
    await Promise.all(stuck.map((op) => op.create()));
    await becomes(() => new Set(requests.map(({ namespace }) => namespace)), new Set(namespaces));

    await bystander.install();
    await bystander.settle();
    expect(requests.filter(({ isOpen }) => !isOpen)).toEqual([]);
  });

  const hanging = operator('hanging', { manifests });
  test('does not keep Ready true while it holds up a repair', async ({ onTestFinished }) => {
    await hanging.install();
    const trial = () => hanging.kubectl('create', 'configmap', 'trial', '--dry-run=server');
    const match = { namespaces: [hanging.namespace], resource: 'configmaps', operations: ['CREATE'], trial };
    const webhook = await startFaultyWebhook(cluster, match, 'silent');
    onTestFinished(() => webhook.close());

    await hanging.kubectl('delete', 'configmap/a', 'deployment/hanging');
    await hanging.is('Ready', 'False');
    expect(webhook.requests.map(({ isOpen }) => isOpen)).toEqual([true]);
  });
});
