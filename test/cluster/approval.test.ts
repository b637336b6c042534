// Nothing runs that nobody has asked for or allowed, however catalogs and bindings change.
import { describe, expect, test } from 'vitest';
import { catalog, conditionOf, useCluster, type Live } from '../support/cluster.ts';
import { configMap, inline } from '../support/extensions.ts';
import { readCatalog } from '../support/https.ts';
import { pushFiles } from '../support/images.ts';
import { BAD_IMAGE, type Operator, fromCatalog, useOperators } from '../support/operators.ts';
import { binding, clusterRole, rule, tokenSecret } from '../support/rbac.ts';

const cluster = useCluster();
const operator = useOperators(cluster);

const selfCertified = { upgradeConstraintPolicy: 'SelfCertified' };
const manual = { upgrade: { approval: 'Manual' } };

describe.concurrent('a downgrade', () => {
  const outlasting = operator('outlasting');
  test('comes neither from an older catalog nor from an unrelated setting, but from a new range', async () => {
    await outlasting.offer({}, {});
    await outlasting.create({ version: '>=1.0.0', ...selfCertified });
    await outlasting.ready('2.0.0');
    await outlasting.offer({});
    await outlasting.change({ progressDeadlineMinutes: 20 });
    await outlasting.ready('2.0.0');
    await outlasting.settle();
    expect(await outlasting.labelled('ClusterObjectSet')).toHaveLength(1);

    await outlasting.ask('1.x');
    await outlasting.ready('1.0.0');
  });

  const channelled = operator('channelled', { channels: ['stable'] }, { channels: ['fast'] });
  test('follows a change of channels', async () => {
    await channelled.create({ channels: ['fast'], ...selfCertified });
    await channelled.ready('2.0.0');
    await channelled.change({ source: { catalog: { channels: ['stable'] } } });
    await channelled.ready('1.0.0');
    expect((await channelled.container()).image).toBe(channelled.imageOf('1.0.0'));
  });

  const selected = operator('selected', {});
  test('follows a change of the selector', async () => {
    await selected.offer({}, {});
    await selected.create(selfCertified);
    await selected.ready('2.0.0');
    await selected.change({ source: { catalog: fromCatalog('main') } });
    await selected.ready('1.0.0');
    expect((await selected.container()).image).toBe(selected.imageOf('1.0.0'));
  });
});

describe.concurrent('approval', () => {
  const build = (number: string) => ({ manifests: [configMap('build', { number })] });
  const buildOf = async (op: Operator) => (await op.get('ConfigMap', 'build')).data.number;

  const rebuilt = operator('rebuilt');
  test('under Manual, each new image of the installed version waits until it is named', async () => {
    const waiting = async (other?: string) => {
      const { status } = await rebuilt.reports(({ availableUpgrade }) => {
        expect(availableUpgrade).toMatchObject({
          version: '1.0.0',
          image: expect.stringContaining('@sha256:'),
          message: expect.stringContaining('spec.upgrade.approvedImage'),
        });
        expect(availableUpgrade.image).not.toBe(other);
      });
      await rebuilt.ready('1.0.0');
      return status.availableUpgrade.image;
    };
    await rebuilt.offer(build('1'));
    await rebuilt.install({ upgrade: { approval: 'Manual', approvedVersion: '1.0.0' } });
    await rebuilt.offer(build('2'));
    const approvedImage = await waiting();
    await rebuilt.settle();
    expect(await buildOf(rebuilt)).toBe('1');

    await rebuilt.change({ upgrade: { approvedImage } });
    expect((await rebuilt.ready('1.0.0')).status.availableUpgrade).toBeUndefined();
    expect(await buildOf(rebuilt)).toBe('2');

    await rebuilt.offer(build('3'));
    await waiting(approvedImage);
    await rebuilt.change(inline({ deploymentConfig: { annotations: { a: 'b' } } }));
    await rebuilt.ready('1.0.0');
    expect(await buildOf(rebuilt)).toBe('2');
  });

  const unapproved = operator('unapproved', {}, {});
  test('a range that needs an approval fails with ApprovalRequired', async () => {
    await unapproved.install(manual);
    await unapproved.ask('2.0.0');
    await unapproved.fails('ApprovalRequired', 'spec.upgrade.approvedVersion');
    expect((await unapproved.container()).image).toBe(unapproved.imageOf('1.0.0'));
  });
});

describe.concurrent('the current catalog counts', () => {
  /** Publishes the operator's catalog again with other text about its bundles, whose images stay as they are. */
  async function amendBundles(op: Operator, amend: (bundle: Live) => unknown) {
    const { body } = await readCatalog(cluster, cluster.controller, op.name);
    const documents = body
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    documents.filter(({ schema }) => schema === 'olm.bundle').forEach(amend);
    const ref = await pushFiles(
      `${cluster.registry.address}/${op.name}:amended`,
      { 'configs/all.json': documents.map((document) => JSON.stringify(document)).join('\n') },
      { 'operators.operatorframework.io.index.configs.v1': '/configs' },
    );
    await cluster.apply(catalog(op.name, ref));
    await cluster.waitFor('ClusterCatalog', op.name, 'Ready');
  }

  const corrected = operator('corrected');
  test('when it corrects a dependency', async () => {
    await corrected.offer({
      dependencies: [{ type: 'olm.package', value: { packageName: 'typo', version: '>=1.0.0' } }],
    });
    await corrected.create();
    await corrected.fails('DependenciesUnmet', 'typo');
    await amendBundles(corrected, (bundle) => {
      bundle.properties = bundle.properties.filter(({ type }: Live) => type !== 'olm.package.required');
    });
    expect((await corrected.ready('1.0.0')).status.failure).toBeUndefined();
  });

  const misplaced = operator('misplaced');
  test('when it corrects an image that cannot be pulled', async () => {
    await misplaced.offer({});
    await amendBundles(misplaced, (bundle) => (bundle.image = `${cluster.registry.address}/absent:1`));
    await misplaced.create();
    await misplaced.fails('PullFailed', 'absent');
    await misplaced.offer({});
    expect((await misplaced.ready('1.0.0')).status.failure).toBeUndefined();
  });

  const withdrawn = operator('withdrawn');
  test('when it withdraws a release that is stuck', async () => {
    await withdrawn.offer({}, { image: BAD_IMAGE });
    await withdrawn.install();
    await withdrawn.ask(null);
    await withdrawn.runs(BAD_IMAGE);
    await withdrawn.offer({});
    await withdrawn.ready('1.0.0');
    expect((await withdrawn.container()).image).toBe(withdrawn.imageOf('1.0.0'));
  });
});

describe.concurrent('an account that the installer could not grant', () => {
  const privileged = (name: string) =>
    operator(name, {
      manifests: [clusterRole(name, [rule('list', 'nodes')]), binding(name, name, `${name}/${name}`)],
    });

  test.for([
    {
      shipped: 'a binding',
      owner: privileged('bound'),
      guest: operator('bound-guest', {
        manifests: [
          clusterRole('bound-guest', [rule('get', 'configmaps')]),
          binding('bound', 'bound-guest', 'bound/bound-guest'),
          tokenSecret('bound', 'token', 'bound'),
        ],
      }),
    },
    {
      shipped: 'an account',
      owner: privileged('named'),
      guest: operator('named-guest', {
        pod: { serviceAccountName: 'named' },
        manifests: [tokenSecret('named', 'token', 'named')],
      }),
    },
  ])("is not lent to a bundle that ships $shipped with the name of its owner's", async ({ owner, guest }) => {
    await owner.install();
    guest.namespace = owner.namespace;
    await guest.create({}, await guest.installer());
    await guest.fails(['BorrowedAccount', 'ObjectCollision']);
    expect([await guest.get('Secret', 'token'), await guest.get('Deployment')]).toEqual([undefined, undefined]);
    expect(conditionOf(await owner.get('ClusterExtension'), 'Ready').status).toBe('True');
  });

  const patient = operator('patient', {
    pod: { serviceAccountName: 'default' },
    permissions: [],
    manifests: [configMap('taken')],
  });
  test('is noticed when it gains its rights while the rollout waits', async () => {
    const installer = await patient.installer();
    await patient.kubectl('create', 'configmap', 'taken');
    await patient.create({}, installer);
    await patient.fails('ObjectCollision', 'taken');
    await cluster.apply([clusterRole('late', [rule('list', 'nodes')]), binding('late', 'late', 'patient/default')]);
    await patient.kubectl('delete', 'configmap', 'taken', '--wait=false');
    await patient.fails('BorrowedAccount', 'ClusterRoleBinding late');
    expect(await patient.get('Deployment')).toBeUndefined();

    await cluster.kubectl('delete', 'clusterrolebinding', 'late');
    await patient.ready('1.0.0');
  });
});
