// Wires the watches to the three queues: which change wakes which reconciler.
import { isDeepStrictEqual } from 'node:util';
import type { ClusterCatalog } from '../../api/cluster-catalog.ts';
import type { ClusterExtension } from '../../api/cluster-extension.ts';
import type { ClusterObjectSet } from '../../api/cluster-object-set.ts';
import { Annotation, Label } from '../../api/keys.ts';
import type { KubeObject, Manifest, ObjectMeta } from '../../api/object.ts';
import { CATALOGS, EXTENSIONS, REVISIONS } from '../../api/resources.ts';
import { isWithdrawn } from '../extension/catalogs.ts';
import { releaseNameOf } from '../extension/helm.ts';
import { conditionOf, hasSucceeded, shortened } from '../extension/history.ts';
import { hasCode } from '../kube/api-error.ts';
import { Informer } from '../kube/informer.ts';
import { WorkQueue, type Next } from '../kube/queue.ts';
import { CRDS, NAMESPACES, SECRETS } from '../kube/resources.ts';
import { entriesOf } from '../rollout/content.ts';
import { LiveObjects } from '../rollout/live-objects.ts';
import type { Live } from '../rollout/live.ts';
import { messageOf } from '../util/errors.ts';
import { Index } from '../util/index-by.ts';
import { CatalogContent } from './catalog-content.ts';
import { CatalogReconciler } from './catalog.ts';
import { Contents } from './contents.ts';
import { ownerKey, type Context, type Settings, type SystemSecret } from './context.ts';
import { ExtensionReconciler } from './extension.ts';
import { Reporter } from './reporter.ts';
import { RevisionReconciler } from './revision.ts';

export interface ManagerOptions extends Settings {
  onReconcile?: (controller: string, outcome: 'success' | 'retry' | 'error', seconds: number) => void;
}

// Discovery lags a little behind the CRD that changes it, so look again after each of these delays.
const API_SETTLING_MS = [100, 2000];

function rolloutKeyOf({ metadata }: ClusterObjectSet): string {
  const ownerName = metadata.labels?.[Label.ownerName];
  return ownerName ? ownerKey(ownerName) : `set/${metadata.name}`;
}

const keepSecret = ({
  metadata: { name, namespace, resourceVersion, labels, ownerReferences, annotations },
}: Manifest): SystemSecret => ({
  metadata: { name, namespace, resourceVersion, labels },
  ownerUid: ownerReferences?.[0]?.uid,
  adopted: annotations?.[Annotation.adopted] === 'true',
});

const isRespecified = (now?: KubeObject, before?: KubeObject): boolean =>
  now?.metadata.uid !== before?.metadata.uid || now?.metadata.generation !== before?.metadata.generation;

export class Manager {
  readonly #context: Context;
  readonly #content: CatalogContent;
  readonly #catalog: CatalogReconciler;
  readonly #extension: ExtensionReconciler;
  readonly #revision: RevisionReconciler;
  readonly #queues: Record<'clustercatalog' | 'clusterextension' | 'clusterobjectset', WorkQueue>;
  readonly #revisionsByKey = new Index();
  readonly #keysByRevisionUid = new Index();
  readonly #extensionsByKey = new Index();
  readonly #helmRecords = new Index();
  readonly #settling = new Map<string, NodeJS.Timeout>();
  #started = false;

  constructor(options: ManagerOptions) {
    const { client, log, systemNamespace } = options;
    const onError = (error: unknown): void =>
      log.warn({ error: messageOf(error) }, 'a watch failed, and is being resumed');
    const extensions = new Informer<ClusterExtension>(client, EXTENSIONS, {
      onError,
      onChange: (now, before) => this.#extensionChanged(now, before),
    });
    const revisions = new Informer<ClusterObjectSet>(client, REVISIONS, {
      onError,
      onChange: (now, before) => this.#revisionChanged(now, before),
    });
    const secrets = new Informer(client, SECRETS, {
      namespace: systemNamespace,
      metadataOnly: true,
      keep: keepSecret,
      onError,
      onChange: (now, before) => this.#secretChanged(now, before),
    });
    this.#context = {
      ...options,
      extensions,
      revisions,
      secrets,
      catalogs: new Informer<ClusterCatalog>(client, CATALOGS, {
        onError,
        onChange: (now, before) => this.#catalogChanged(now, before),
      }),
      namespaces: new Informer<Manifest, { metadata: ObjectMeta }>(client, NAMESPACES, {
        metadataOnly: true,
        keep: ({ metadata: { name, resourceVersion } }: Manifest) => ({ metadata: { name, resourceVersion } }),
        onError,
        onChange: (_, before) => before ?? this.retryFailing(),
      }),
      objects: new LiveObjects(client, {
        onError,
        onChange: (now, before) => this.#objectChanged(now, before),
        onApiChange: (group) => this.#apiChanged(group),
      }),
      contents: new Contents({ client, secrets, systemNamespace }),
      extensionReporter: new Reporter(client, extensions, log),
      revisionsAt: (key) => this.#revisionsByKey.get(key).flatMap((name) => revisions.get(name) ?? []),
      helmRecordsOf: (name) =>
        this.#helmRecords.get(name).flatMap((secret) => secrets.get(`${systemNamespace}/${secret}`) ?? []),
      wakeRollout: (key) => this.#queues.clusterobjectset.add(key),
      rolloutIdle: (key) => this.#queues.clusterobjectset.running(key),
    };
    this.#content = new CatalogContent(this.#context, () => this.#wakeAllExtensions());
    this.#catalog = new CatalogReconciler(this.#context, this.#content);
    this.#extension = new ExtensionReconciler(this.#context, this.#content);
    this.#revision = new RevisionReconciler(this.#context);

    const queue = (
      controller: string,
      concurrency: number,
      reconciler: { reconcile(key: string): Promise<Next> },
    ): WorkQueue =>
      new WorkQueue({
        concurrency,
        firstRetryMs: 100,
        work: (key) => reconciler.reconcile(key),
        onError: (error, name) =>
          log[hasCode(error, 409) ? 'debug' : 'warn'](
            { controller, name, error: messageOf(error) },
            'reconcile failed',
          ),
        onDone: (name, outcome, seconds) => {
          log.debug({ controller, name, outcome }, 'reconcile ending');
          options.onReconcile?.(controller, outcome, seconds);
        },
      });
    this.#queues = {
      clustercatalog: queue('clustercatalog', 16, this.#catalog),
      // Most of these only wait for a pull slot; the slots bound the real work.
      clusterextension: queue('clusterextension', 256, this.#extension),
      clusterobjectset: queue('clusterobjectset', 12, this.#revision),
    };
  }

  /** What every replica does. It throws if the cluster cannot be read, and may then be called again. */
  async start(): Promise<void> {
    const { catalogs, extensions, revisions, secrets, namespaces, objects, store } = this.#context;
    await Promise.all([
      objects.watch(CRDS),
      ...[catalogs, extensions, revisions, secrets, namespaces].map((informer) => informer.start()),
    ]);
    await store.sweep([...catalogs.values()].map(({ metadata }) => metadata.name));
    this.#queues.clustercatalog.start();
    this.#started = true;
  }

  lead(): void {
    this.#catalog.leading = true;
    for (const { metadata } of this.#context.catalogs.values()) this.#queues.clustercatalog.add(metadata.name);
    for (const queue of Object.values(this.#queues)) queue.start();
  }

  async stop(): Promise<void> {
    const { catalogs, extensions, revisions, secrets, namespaces, objects } = this.#context;
    const stopped = Promise.all(Object.values(this.#queues).map((queue) => queue.stop()));
    for (const reconciler of [this.#catalog, this.#extension]) reconciler.attempts.cancelAll();
    await stopped;
    for (const timer of this.#settling.values()) clearTimeout(timer);
    for (const watched of [catalogs, extensions, revisions, secrets, namespaces, objects]) watched.stop();
  }

  /** Whether this replica has every catalog that is said to be served. */
  ready(): boolean {
    return this.#started && ![...this.#context.catalogs.values()].some((catalog) => this.#content.isRestoring(catalog));
  }

  whenCatalogLoaded(name: string): Promise<void> {
    return this.#content.whenLoaded(name);
  }

  retryFailing(): void {
    for (const queue of Object.values(this.#queues)) for (const key of queue.failing()) queue.add(key);
  }

  queueDepths(): Record<string, number> {
    return Object.fromEntries(Object.entries(this.#queues).map(([name, queue]) => [name, queue.depth]));
  }

  extensions(): Iterable<ClusterExtension> {
    return this.#context.extensions.values();
  }

  #wakeExtensions(names: Iterable<string>): void {
    for (const name of names) this.#queues.clusterextension.add(name);
  }

  #wakeAllExtensions(): void {
    this.#wakeExtensions([...this.extensions()].map(({ metadata }) => metadata.name));
  }

  #catalogChanged(now?: ClusterCatalog, before?: ClusterCatalog): void {
    const name = (now ?? before)?.metadata.name ?? '';
    const queue = this.#queues.clustercatalog;
    if (isRespecified(now, before)) this.#catalog.attempts.cancel(name);
    // The leader's own status writes must not cut its backoff short.
    if (
      isRespecified(now, before) ||
      !this.#catalog.leading ||
      !queue.running(name) ||
      !isDeepStrictEqual(now?.metadata.labels, before?.metadata.labels)
    )
      queue.add(name);

    const bearing = (catalog?: ClusterCatalog): unknown =>
      catalog &&
      !isWithdrawn(catalog) && [
        catalog.spec.priority,
        { ...catalog.metadata.labels, [Label.catalogName]: name },
        this.#content.servedRef(name)
          ? undefined
          : ['Serving', 'Progressing'].map((type) => conditionOf(catalog, type)?.message),
      ];
    if (!isDeepStrictEqual(bearing(now), bearing(before))) this.#wakeAllExtensions();
  }

  #extensionChanged(now?: ClusterExtension, before?: ClusterExtension): void {
    const name = (now ?? before)?.metadata.name ?? '';
    const key = ownerKey(shortened(name));
    this.#extensionsByKey.move(name, before && key, now && key);
    if (!now) this.#context.extensionReporter.forget(name);
    if (before && !isDeepStrictEqual(now?.metadata.annotations, before.metadata.annotations))
      this.#context.wakeRollout(key);
    if (isRespecified(now, before)) {
      this.#extension.attempts.cancel(name);
      if (before) this.#context.wakeRollout(key);
    } else if (this.#queues.clusterextension.running(name) && !now?.metadata.deletionTimestamp) return;
    this.#queues.clusterextension.add(name);
  }

  #revisionChanged(now?: ClusterObjectSet, before?: ClusterObjectSet): void {
    const [from, to] = [before && rolloutKeyOf(before), now && rolloutKeyOf(now)];
    this.#revisionsByKey.move((now ?? before)?.metadata.name ?? '', from, to);
    if (before) this.#keysByRevisionUid.move(from ?? '', before.metadata.uid, undefined);
    if (now) this.#keysByRevisionUid.move(to ?? '', undefined, now.metadata.uid);
    if (before && now?.metadata.uid !== before.metadata.uid) {
      this.#context.contents.forget(before);
      this.#revision.reporter.forget(before.metadata.name);
    }
    for (const key of new Set([from, to])) {
      if (!key || this.#context.contents.publishing.has(key)) continue;
      this.#wakeExtensions(this.#extensionsByKey.get(key));
      const isOwnStatus =
        this.#queues.clusterobjectset.running(key) &&
        !isDeepStrictEqual(now?.status, before?.status) &&
        !isRespecified(now, before);
      if (!isOwnStatus) this.#context.wakeRollout(key);
    }
    if (!!(now && hasSucceeded(now)) !== !!(before && hasSucceeded(before)))
      this.#wakeExtensions(this.#extension.installer.waiting.keys());
  }

  #secretChanged(now?: SystemSecret, before?: SystemSecret): void {
    const { name, labels } = (now ?? before)?.metadata ?? { name: '' };
    const release = now && releaseNameOf(now.metadata);
    this.#helmRecords.move(name, before && releaseNameOf(before.metadata), release);
    if (release) this.#queues.clusterextension.add(release);
    const ownerName = labels?.[Label.ownerName];
    if (!this.#started || (ownerName && this.#context.contents.publishing.has(ownerKey(ownerName)))) return;

    const refersToIt = (revision: ClusterObjectSet): boolean =>
      entriesOf(revision).some(({ ref }) => ref?.name === name);
    for (const key of ownerName
      ? [ownerKey(ownerName)]
      : [...this.#context.revisions.values()].filter(refersToIt).map(rolloutKeyOf)) {
      this.#context.wakeRollout(key);
      if (!now) this.#wakeExtensions(this.#extensionsByKey.get(key));
    }
  }

  #objectChanged(now?: Live, before?: Live): void {
    for (const live of [now, before]) {
      const ownerName = live?.metadata.labels?.[Label.ownerName];
      for (const key of ownerName ? [ownerKey(ownerName)] : this.#keysByRevisionUid.get(live?.holder ?? '')) {
        const leaving = this.#extensionsByKey
          .get(key)
          .filter((name) => this.#context.extensions.get(name)?.metadata.deletionTimestamp);
        if (leaving.length > 0) this.#wakeExtensions(leaving);
        else this.#context.wakeRollout(key);
      }
    }
  }

  #apiChanged(group: string): void {
    for (const delay of this.#started ? API_SETTLING_MS : []) {
      const timerKey = `${delay} ${group}`;
      const look = (): void => {
        this.#settling.delete(timerKey);
        this.#context.client.discovery.forget(group);
        this.#wakeExtensions(this.#extension.installer.waiting.keys());
        const needsIt = (revision: ClusterObjectSet): boolean =>
          !!revision.status?.skippedObjects?.some(({ apiVersion }) => apiVersion.startsWith(`${group}/`)) ||
          !!conditionOf(revision, 'Progressing')?.message.includes(`.${group}/`);
        for (const revision of this.#context.revisions.values())
          if (needsIt(revision)) this.#context.wakeRollout(rolloutKeyOf(revision));
      };
      clearTimeout(this.#settling.get(timerKey));
      this.#settling.set(timerKey, setTimeout(look, delay));
    }
  }
}
