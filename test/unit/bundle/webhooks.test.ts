import { expect, test } from 'vitest';
import { testCrd } from '../../support/bundles.ts';
import { ofKind, podOf, render, withPods } from './support.ts';

const VALIDATING = 'ValidatingWebhookConfiguration';
const services = (objects) => ofKind(objects, VALIDATING).map(({ webhooks }) => webhooks[0].clientConfig.service);

test('an admission webhook calls its Service, for the watched namespace only', async () => {
  const webhook = { generateName: 'a.b.io-', containerPort: null, reinvocationPolicy: 'Never', timeoutSeconds: 3 };
  const objects = await render(
    { installModes: ['SingleNamespace'], webhooks: [webhook, { ...webhook, type: 'MutatingAdmissionWebhook' }] },
    { config: { watchNamespace: 'apps' } },
  );
  const rendered = {
    name: 'a.b.io',
    clientConfig: { service: { namespace: 'ops', name: 'demo-service', path: '/', port: 443 } },
    admissionReviewVersions: ['v1'],
    sideEffects: 'None',
    timeoutSeconds: 3,
    namespaceSelector: { matchExpressions: [{ key: 'kubernetes.io/metadata.name', operator: 'In', values: ['apps'] }] },
  };
  expect(ofKind(objects, VALIDATING)[0].webhooks).toStrictEqual([rendered]);
  expect(ofKind(objects, 'MutatingWebhookConfiguration')[0].webhooks).toEqual([
    { ...rendered, reinvocationPolicy: 'Never' },
  ]);
  expect(ofKind(objects, 'Service').map(({ spec }) => spec)).toEqual([
    { selector: { app: 'demo' }, ports: [{ name: '443', port: 443, targetPort: 9443 }] },
  ]);
});

test.each([
  {
    certProvider: 'builtin',
    annotations: { 'olm.operatorframework.io/inject-ca-from': 'ops/demo-service-cert' },
    kind: 'Secret',
    request: {
      metadata: {
        name: 'demo-service-cert',
        annotations: { 'olm.operatorframework.io/serving-cert-for': 'demo-service' },
      },
      type: 'kubernetes.io/tls',
      data: { 'tls.crt': '', 'tls.key': '' },
    },
  },
  {
    certProvider: 'cert-manager',
    annotations: { 'cert-manager.io/inject-ca-from': 'ops/demo-service-cert' },
    kind: 'Certificate',
    request: { spec: { commonName: 'demo-service.ops', issuerRef: { name: 'demo-service-cert-selfsigned-issuer' } } },
  },
  {
    certProvider: 'openshift',
    annotations: { 'service.beta.openshift.io/inject-cabundle': 'true' },
    kind: 'Service',
    request: {
      metadata: { annotations: { 'service.beta.openshift.io/serving-cert-secret-name': 'demo-service-cert' } },
    },
  },
] as const)(
  '$certProvider is asked for a certificate and its CA',
  async ({ certProvider, annotations, kind, request }) => {
    const crds = [testCrd('Widget'), testCrd('Gadget')];
    const webhooks = [{}, { type: 'ConversionWebhook', conversionCRDs: [crds[0].metadata.name], webhookPath: null }];
    const objects = await render({ crds, webhooks }, { certProvider });
    const [converted, other] = ofKind(objects, 'CustomResourceDefinition');
    expect(ofKind(objects, kind)).toMatchObject([request]);
    expect(ofKind(objects, VALIDATING)[0].metadata).toEqual({ name: 'hook-0.demo.example.com', annotations });
    expect(converted.metadata.annotations).toEqual(annotations);
    expect(converted.spec.conversion.webhook).toEqual({
      clientConfig: { service: { namespace: 'ops', name: 'demo-service', path: '/', port: 443 } },
      conversionReviewVersions: ['v1'],
    });
    expect(other).toEqual(crds[1]);
  },
);

test("the certificate's volumes displace the bundle's own, in init containers too", async () => {
  const volumeMounts = [
    { name: 'cert', mountPath: '/tmp/k8s-webhook-server/serving-certs' },
    { name: 'data', mountPath: '/data' },
  ];
  const containers = [{ name: 'c', volumeMounts }];
  const volumes = ['cert', 'webhook-cert', 'data'].map((name) => ({ name, emptyDir: {} }));
  const pod = podOf(
    await render({ ...withPods({ demo: { containers, initContainers: containers, volumes } }), webhooks: [{}] }),
  );
  const names = (list) => list.map(({ name }) => name);
  expect(names(pod.volumes)).toEqual(['data', 'webhook-cert', 'apiservice-cert']);
  expect(names(pod.containers[0].volumeMounts)).toEqual(names(pod.volumes));
  expect(names(pod.initContainers[0].volumeMounts)).toEqual(['data']);
  expect(pod.volumes[2].secret.items[0]).toEqual({ key: 'tls.crt', path: 'apiserver.crt' });
});

test('one port with two targets becomes two ports', async () => {
  const objects = await render({ webhooks: [{}, { targetPort: 'other' }, { containerPort: 444, targetPort: null }] });
  const { ports } = ofKind(objects, 'Service')[0].spec;
  const targets = services(objects).map((service) => ports.find(({ port }) => port === service.port).targetPort);
  expect(targets).toEqual([9443, 'other', 444]);
});

test('long names that start alike get Services and certificates of their own, within the limits', async () => {
  const names = ['a', 'b'].map((last) => 'x'.repeat(55) + last);
  const bundle = {
    ...withPods({ [names[0]]: {}, [names[1]]: {} }),
    webhooks: names.map((it) => ({ deploymentName: it })),
  };
  const objects = await render(bundle, { certProvider: 'cert-manager' });
  expect(ofKind(objects, 'Service').map(({ metadata }) => metadata.name.length)).toEqual([63, 57]);
  expect(ofKind(objects, 'Certificate').map(({ spec }) => spec.commonName.length <= 64)).toEqual([true, true]);
});

test('a shipped Service of the same name gains the missing port', async () => {
  const spec = { selector: { tier: 'web' }, ports: [{ port: 80 }] };
  const metadata = { name: 'demo-service', annotations: { own: 'yes' } };
  const bundle = { webhooks: [{}], manifests: [{ apiVersion: 'v1', kind: 'Service', metadata, spec }] };
  const [service, ...rest] = ofKind(await render(bundle, { certProvider: 'openshift' }), 'Service');
  expect(rest).toEqual([]);
  expect(Object.keys(service.metadata.annotations)).toHaveLength(2);
  expect(service.spec).toEqual({
    selector: { tier: 'web' },
    ports: [
      { name: 'port-80', port: 80 },
      { name: '443', port: 443, targetPort: 9443 },
    ],
  });
});
