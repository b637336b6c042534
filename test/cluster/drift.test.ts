// Which changes by others are left alone, and what happens when they keep undoing a repair.
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { conditionOf, useCluster, type Live } from '../support/cluster.ts';
import { configMap, inline } from '../support/extensions.ts';
import {
  BAD_IMAGE,
  type Operator,
  becomes,
  deadWebhook,
  notesCrd,
  secret,
  useOperators,
} from '../support/operators.ts';
import { serviceAccount } from '../support/rbac.ts';

const cluster = useCluster();
const operator = useOperators(cluster);

const dataOf = async (op: Operator, name: string) => (await op.get('ConfigMap', name)).data;
const setData = (op: Operator, name: string, data: object, manager?: string) =>
  op.edit('ConfigMap', name, (live) => Object.assign(live.data, data), manager);

// These come first, so that the other tests run during their pauses.
describe.concurrent('a fight', () => {
  const contested = { manifests: [configMap('contested', { level: 'ours' })] };

  test.for([
    { when: 'after a rollout', op: operator('fought', contested) },
    { when: 'during a stuck rollout', op: operator('besieged', contested, { ...contested, image: BAD_IMAGE }) },
  ])('is braked after five repairs $when, and the field and its manager are named', async ({ op }) => {
    await op.install();
    if (op.bundles.length > 1) {
      await op.ask('2.0.0');
      await op.runs(BAD_IMAGE);
    }
    const strike = () => setData(op, 'contested', { level: 'theirs' }, 'rival');
    const repaired = () => becomes(() => dataOf(op, 'contested'), { level: 'ours' });
    for (let round = 0; round < 5; round++) {
      await strike();
      await repaired();
    }

    await strike();
    const { message } = conditionOf(await op.fails('FieldConflict'), 'Progressing');
    expect(await dataOf(op, 'contested')).toEqual({ level: 'theirs' });
    for (const word of ['contested', 'level', 'rival']) expect(message).toContain(word);
    await op.settle();
    await repaired();
  });
});

describe.concurrent('by default', () => {
  /** Installs 1.0.0, lets `change` happen, and expects what `pick` finds to outlast a repair and an upgrade. */
  async function expectLeftAlone(
    op: Operator,
    kind: string,
    name: string,
    change: () => Promise<Live>,
    pick: (object: Live) => unknown,
  ) {
    const theirs = pick(await change());
    expect(pick(await op.provokeRepair(kind, name))).toEqual(theirs);
    await op.upgrade('2.0.0');
    await op.settle();
    expect(pick(await op.get(kind, name))).toEqual(theirs);
    expect((await op.ready('2.0.0')).status.failure).toBeUndefined();
  }
  const single = { deployment: { replicas: 1 } };

  const scaled = operator('scaled', single, single);
  test("an autoscaler's replicas stay", async () => {
    await scaled.install();
    // The sandbox has no autoscaler, so the test makes its write.
    const scale = async () =>
      cluster.client.mergePatch(
        (await cluster.resource('Deployment'))!,
        { namespace: 'scaled', name: 'scaled' },
        { spec: { replicas: 3 } },
        { subresource: 'scale', fieldManager: 'kube-controller-manager' },
      );
    await expectLeftAlone(scaled, 'Deployment', 'scaled', scale, ({ spec }) => spec.replicas);
  });

  const resized = operator('resized', single);
  test('declared replicas that kubectl has changed are repaired', async () => {
    await resized.install();
    await resized.kubectl('scale', 'deployment/resized', '--replicas=3');
    await becomes(async () => (await resized.get('Deployment')).spec.replicas, 1);
  });

  const blankKeys = { manifests: [{ ...secret('keys', { 'tls.crt': '', 'tls.key': '' }), type: 'kubernetes.io/tls' }] };
  const keyed = operator('keyed', blankKeys, blankKeys);
  test('a blank Secret stays filled', async () => {
    await keyed.install();
    const { data } = secret('keys', { 'tls.crt': 'certificate', 'tls.key': 'key' });
    const fill = () => keyed.edit('Secret', 'keys', (live) => (live.data = data), 'operator');
    await expectLeftAlone(keyed, 'Secret', 'keys', fill, (live) => live.data);
  });

  const blankValue = { manifests: [configMap('form', { blank: '', given: 'ours' })] };
  const filled = operator('filled', blankValue, blankValue);
  test('a blank ConfigMap value stays filled, while its neighbour is repaired', async () => {
    await filled.install();
    const fill = () => setData(filled, 'form', { blank: 'theirs', given: 'theirs' }, 'operator');
    await expectLeftAlone(filled, 'ConfigMap', 'form', fill, ({ data }) => data.blank);
    expect((await dataOf(filled, 'form')).given).toBe('ours');
  });

  const selective = {
    webhooks: [{ ...deadWebhook('hooked.example.com', 'notes'), objectSelector: { matchLabels: { checked: 'yes' } } }],
  };
  const hooked = operator('hooked', selective, selective);
  test("additions to a webhook's selectors, rules and CAs stay", async () => {
    await hooked.install(inline({ watchNamespace: 'hooked' }));
    const exemption = { key: 'control-plane', operator: 'DoesNotExist' };
    const extend = ({ webhooks: [webhook] }: Live) => {
      for (const selector of [webhook.namespaceSelector, webhook.objectSelector])
        selector.matchExpressions = [...(selector.matchExpressions ?? []), exemption];
      webhook.rules.push(...deadWebhook('hooked.example.com', 'memos').rules);
      const authority = readFileSync(cluster.sandbox.access.files.ca, 'utf8');
      webhook.clientConfig.caBundle = btoa(atob(webhook.clientConfig.caBundle) + authority);
    };
    const [kind, name] = ['ValidatingWebhookConfiguration', hooked.webhookName];
    await expectLeftAlone(
      hooked,
      kind,
      name,
      () => hooked.edit(kind, name, extend, 'platform'),
      ({ webhooks: [{ namespaceSelector, objectSelector, rules, clientConfig }] }) => [
        namespaceSelector,
        objectSelector,
        rules,
        clientConfig.caBundle,
      ],
    );
  });

  const pulling = { manifests: [{ ...serviceAccount('puller', 'puller'), imagePullSecrets: [{ name: 'ours' }] }] };
  const puller = operator('puller', pulling, pulling);
  test('a pull secret that is added to an account stays', async () => {
    await puller.install();
    const add = () =>
      puller.edit('ServiceAccount', 'puller', (live) => live.imagePullSecrets.push({ name: 'theirs' }), 'platform');
    await expectLeftAlone(puller, 'ServiceAccount', 'puller', add, (live) => live.imagePullSecrets);
  });

  const plain = notesCrd('converter', 'a');
  const unconverted = { crds: [{ ...plain, spec: { ...plain.spec, conversion: { strategy: 'None' } } }] };
  const converter = operator('converter', unconverted, unconverted);
  test('the conversion that an operator gives its CRD stays', async () => {
    await converter.install();
    const clientConfig = { service: { namespace: 'converter', name: 'converter' } };
    const conversion = { strategy: 'Webhook', webhook: { clientConfig, conversionReviewVersions: ['v1'] } };
    const convert = () =>
      converter.edit('crd', converter.crdName, ({ spec }) => (spec.conversion = conversion), 'operator');
    await expectLeftAlone(converter, 'crd', converter.crdName, convert, ({ spec }) => spec.conversion);
  });
});

describe.concurrent('spec.drift.ignore', () => {
  const ignoring = (...targets: object[]) => ({
    drift: { ignore: targets.map((target) => ({ target, paths: ['/data/level'] })) },
  });
  const tuning = (level: string, other: string) => ({ manifests: [configMap('tuning', { level, other })] });

  const tuned = operator('tuned', tuning('1', '1'), tuning('1', '2'), tuning('3', '2'));
  test('leaves a field alone until a bundle changes that very field', async () => {
    await tuned.install(ignoring({ kind: 'ConfigMap', name: 'tuning' }));
    await setData(tuned, 'tuning', { level: 'mine', other: 'mine' });
    await becomes(() => dataOf(tuned, 'tuning'), { level: 'mine', other: '1' });
    await tuned.upgrade('2.0.0');
    expect(await dataOf(tuned, 'tuning')).toEqual({ level: 'mine', other: '2' });
    await tuned.upgrade('3.0.0');
    expect(await dataOf(tuned, 'tuning')).toEqual({ level: '3', other: '2' });
  });

  const revoked = operator('revoked', tuning('1', '1'));
  test('can be added to an installed extension, and removing it repairs the field', async () => {
    await revoked.install();
    await revoked.change(ignoring({ name: 'tuning' }));
    await revoked.ready('1.0.0');
    await setData(revoked, 'tuning', { level: 'mine' });
    expect((await revoked.provokeRepair('ConfigMap', 'tuning')).data.level).toBe('mine');
    await revoked.change({ drift: null });
    await becomes(() => dataOf(revoked, 'tuning'), { level: '1', other: '1' });
  });

  const escaped = operator('escaped', {
    container: { args: ['--quiet'] },
    pod: { nodeSelector: { 'example.com/pool': 'ours' } },
  });
  test('reaches into lists, and to keys with a slash', async () => {
    const paths = ['/spec/template/spec/containers/0/args', '/spec/template/spec/nodeSelector/example.com~1pool'];
    await escaped.install({ drift: { ignore: [{ target: { group: 'apps', kind: 'Deployment' }, paths }] } });
    await escaped.edit('Deployment', 'escaped', ({ spec: { template } }) => {
      template.spec.nodeSelector['example.com/pool'] = 'mine';
      Object.assign(template.spec.containers[0], { args: ['--verbose'], image: 'example.com/other' });
    });
    await escaped.runs(escaped.imageOf('1.0.0'));
    expect((await escaped.get('Deployment')).spec.template.spec).toMatchObject({
      nodeSelector: { 'example.com/pool': 'mine' },
      containers: [{ args: ['--verbose'] }],
    });
  });

  const marks: Record<string, object> = {
    'name-1': {},
    'name-1-too': {},
    labelled: { labels: { tier: 'gold' } },
    mislabelled: { labels: { tier: 'tin' } },
    annotated: { annotations: { tunable: 'yes' } },
    elsewhere: {},
  };
  const targeted = operator('targeted', {
    manifests: Object.entries(marks).map(([name, metadata]) => configMap(name, { level: '1', other: '1' }, metadata)),
  });
  test('applies to the objects that match all of a target', async () => {
    await targeted.install(
      ignoring(
        { version: 'v1', kind: 'Config.*', namespace: 'target.+', name: 'name-\\d' },
        { labelSelector: 'tier in (gold,silver)' },
        { annotationSelector: 'tunable=yes' },
        { name: 'elsewhere', namespace: 'target' },
        { name: 'elsewhere', group: 'apps' },
        { name: 'elsewhere', version: 'v2' },
        { name: 'elsewhere', kind: 'Secret' },
      ),
    );
    const leftAlone = [];
    for (const name of Object.keys(marks)) {
      await setData(targeted, name, { level: 'mine', other: 'mine' });
      await becomes(async () => (await dataOf(targeted, name)).other, '1');
      if ((await dataOf(targeted, name)).level === 'mine') leftAlone.push(name);
    }
    expect(leftAlone).toEqual(['name-1', 'labelled', 'annotated']);
  });

  test.for([
    { field: 'name', op: operator('bad-pattern', {}), value: 'open(' },
    { field: 'labelSelector', op: operator('bad-selector', {}), value: 'tier in (' },
  ])('with a malformed $field is invalid configuration', async ({ field, op, value }) => {
    await op.create({}, ignoring({ [field]: value }));
    expect(conditionOf(await op.fails('InvalidConfiguration'), 'Progressing')).toMatchObject({
      status: 'False',
      reason: 'InvalidConfiguration',
    });
    await op.change({ drift: null });
    await op.ready('1.0.0');
  });
});
