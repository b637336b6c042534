import { expect, test } from 'vitest';
import { canonicalQuantity } from '../../src/bundle/quantity.ts';
import { testCrd } from '../support/bundles.ts';
import { useCluster } from '../support/cluster.ts';
import { render, withPods } from '../unit/bundle/support.ts';

const cluster = useCluster({ controller: false });
const applies = (objects: object) => cluster.apply(objects, '--server-side', '--dry-run=server');
const inDefault = { namespace: 'default' };
const metadata = { name: 'demo' };
const container = { name: 'c', image: 'example.com/demo' };
const twice = (item: object) => [item, item];

test.each([
  ['a misplaced field', { containers: [{ ...container, replicas: 1 }] }, 'not declared in schema'],
  ['a repeated variable', { containers: [{ ...container, env: twice({ name: 'A' }) }] }, 'duplicate entries'],
  ['a repeated port', { containers: [{ ...container, ports: twice({ containerPort: 80 }) }] }, 'duplicate entries'],
  ['a repeated pull secret', { containers: [container], imagePullSecrets: twice({ name: 'a' }) }, 'duplicate entries'],
  ['a repeated host alias', { containers: [container], hostAliases: twice({ ip: '10.0.0.1' }) }, 'duplicate entries'],
])('server-side apply refuses %s in a Deployment as written, but not as rendered', async (_name, pod, refusal) => {
  const [rendered] = await render(withPods({ demo: pod }), inDefault);
  const written = { ...rendered, spec: { ...rendered.spec, template: { ...rendered.spec.template, spec: pod } } };
  await expect(applies(written)).rejects.toThrow(refusal);
  await applies(rendered);
});

test.each([
  [{ apiVersion: 'v1', kind: 'Service', metadata, spec: { ports: [{ port: 80, containerPort: 80 }] } }, 'not declared'],
  [{ apiVersion: 'v1', kind: 'ServiceAccount', metadata, secrets: twice({ name: 'a' }) }, 'duplicate entries'],
  [{ apiVersion: 'rbac.authorization.k8s.io/v1', kind: 'Role', metadata, spec: {} }, 'not declared'],
  [{ apiVersion: 'policy/v1', kind: 'PodDisruptionBudget', metadata, spec: { replicas: 1 } }, 'not declared'],
  [{ ...testCrd('Widget'), spec: { ...testCrd('Widget').spec, version: 'v1' } }, 'not declared'],
])('server-side apply refuses sloppy object %# as shipped, but not as rendered', async (manifest, refusal) => {
  await expect(applies(manifest)).rejects.toThrow(refusal);
  await applies(await render({ manifests: [manifest] }, inDefault));
});

test('the API server accepts webhooks with a long name and a contested port', async () => {
  const deploymentName = 'x'.repeat(56);
  const crds = [testCrd('Widget')];
  const webhooks = [{}, { targetPort: 1 }, { type: 'ConversionWebhook', conversionCRDs: [crds[0].metadata.name] }];
  const bundle = {
    ...withPods({ [deploymentName]: { containers: [container] } }),
    crds,
    webhooks: webhooks.map((webhook) => ({ ...webhook, deploymentName })),
  };
  expect(await applies(await render(bundle, inDefault))).toContain(`service/${'x'.repeat(55)}-service`);
});

test('quantities are written as the API server writes them', async () => {
  const amounts = ['0', '0.5', '.5', '1.5', '1.250', '1000', '1024', '1500', '2048000'];
  const texts = amounts.flatMap((amount) => ['', 'k', 'M', 'Ki', 'Gi', 'e3', 'e4'].map((unit) => amount + unit));
  const hardOf = (write) => Object.fromEntries(texts.map((text) => [`example.com/q${text}`, write(text)]));
  const limits = [{ type: 'Container', max: hardOf(String) }];
  const range = { apiVersion: 'v1', kind: 'LimitRange', metadata, spec: { limits } };
  const stored = JSON.parse(await cluster.apply(range, '--dry-run=server', '-o', 'json'));
  expect(stored.spec.limits[0].max).toEqual(hardOf(canonicalQuantity));
});
