// The ClusterObjectSet reconciler. One pass handles all the revisions of one owner, newest first.
import type { ClusterExtension } from '../../../api/cluster-extension.ts';
import type { ClusterObjectSet } from '../../../api/cluster-object-set.ts';
import { Annotation, Finalizer, GROUP, Label } from '../../../api/keys.ts';
import type { OwnerReference } from '../../../api/object.ts';
import { EXTENSIONS, REVISIONS } from '../../../api/resources.ts';
import {
  annotationOf,
  conditionOf,
  hasSucceeded,
  isActive,
  isGenerated,
  owningExtensionUid,
} from '../../revision/history.ts';
import { accountFor, crdPolicyOf, namedAccountOf, recordedAccountOf } from '../../revision/build.ts';
import type { Client } from '../../kube/client.ts';
import type { Next } from '../../kube/queue.ts';
import { CRDS } from '../../kube/resources.ts';
import type { RevisionOwner } from '../../rollout/apply/applied-form.ts';
import { assertUnchanged, objectsOf, type Content } from '../../revision/content.ts';
import { rollOut, type Progress } from '../../rollout/roll-out.ts';
import { Failure, toFailure } from '../../util/errors.ts';
import { deadlineMsOf } from '../conditions.ts';
import { setFinalizers, type Context } from '../context.ts';
import { writerAs } from '../teardown.ts';
import { RepairBrake } from './repair-brake.ts';
import { nextFor } from '../reporter.ts';
import { archive } from './archive.ts';
import { revisionExpiry, rolloutStatus } from './status.ts';

interface Requeue {
  retry?: boolean;
  wakeAtMs?: number;
}

// What a retry waits for, such as a colliding object's removal, is often not watched.
const RETRY_BY_MS = 10_000;

const ownerNameOf = ({ metadata }: ClusterObjectSet): string | undefined =>
  metadata.ownerReferences?.find(({ kind }) => kind === EXTENSIONS.kind)?.name;

export class ObjectSetReconciler {
  readonly #context: Context;
  readonly #brake = new RepairBrake();

  constructor(context: Context) {
    this.#context = context;
  }

  async reconcile(key: string): Promise<Next> {
    const { contents, revisions } = this.#context;
    const requeues: Requeue[] = [];
    for (const { metadata } of this.#context.revisionsAt(key).toSorted((a, b) => b.spec.revision - a.spec.revision)) {
      const revision = revisions.get(metadata.name);
      if (!revision || contents.publishing.has(key)) continue;
      const extension = this.#extensionOf(revision);
      // An uninstall takes all revisions at once, and an owner that is gone takes them along.
      if (extension?.metadata.deletionTimestamp || (!extension && owningExtensionUid(revision) && isActive(revision)))
        continue;
      const siblings = this.#context.revisionsAt(key).filter((other) => other !== revision);
      requeues.push(
        await (isActive(revision)
          ? this.#rollOut(key, revision, siblings, extension)
          : archive(this.#context, revision, siblings, extension).then((isOver) =>
              isOver ? {} : { retry: true, wakeAtMs: Date.now() + RETRY_BY_MS },
            )),
      );
    }
    return nextFor(
      requeues.some(({ retry }) => retry),
      Math.min(...requeues.map(({ wakeAtMs = Infinity }) => wakeAtMs)),
    );
  }

  #extensionOf(revision: ClusterObjectSet): ClusterExtension | undefined {
    const extension = this.#context.extensions.get(ownerNameOf(revision) ?? '');
    return extension?.metadata.uid === owningExtensionUid(revision) ? extension : undefined;
  }

  #writer(key: string, revision: ClusterObjectSet, extension: ClusterExtension | undefined): Client {
    if (hasSucceeded(revision) && this.#brake.isOn(key))
      throw new Failure('something keeps changing this object, so its repair is paused for a moment');
    const recorded = recordedAccountOf(revision);
    if (!extension) return writerAs(this.#context, recorded);
    const account = accountFor(namedAccountOf(extension), this.#context.serviceAccountMode);
    if (account && account.name !== recorded?.name)
      throw new Failure(`ServiceAccount ${account.namespace}/${account.name} has not passed its preflight yet`);
    return writerAs(this.#context, account);
  }

  #applier(
    revision: ClusterObjectSet,
    content: Content,
    siblings: ClusterObjectSet[],
    extension: ClusterExtension | undefined,
  ): RevisionOwner {
    const { name, uid = '', labels } = revision.metadata;
    const ownerName = labels?.[Label.ownerName];
    const packageName = annotationOf(revision, Annotation.packageName) ?? '';
    return {
      name,
      uid,
      number: revision.spec.revision,
      ownerName,
      siblings: new Map(
        siblings.map((other) => [other.metadata.uid ?? '', { number: other.spec.revision, active: isActive(other) }]),
      ),
      extension:
        ownerName && isGenerated(revision) ? { ownerName, packageName, uid: extension?.metadata.uid } : undefined,
      secondOwner:
        extension &&
        (crdPolicyOf(extension) === 'Delete' || objectsOf(content).some((object) => object.convertsByWebhook))
          ? this.#anchor()
          : undefined,
    };
  }

  /** The revisions' own CRD outlives every one of them. */
  #anchor(): OwnerReference | undefined {
    const name = `${REVISIONS.plural}.${GROUP}`;
    const uid = this.#context.objects.get(CRDS, { name })?.metadata.uid;
    return uid ? { apiVersion: CRDS.apiVersion, kind: CRDS.kind, name, uid } : undefined;
  }

  async #rollOut(
    key: string,
    seen: ClusterObjectSet,
    siblings: ClusterObjectSet[],
    extension?: ClusterExtension,
  ): Promise<Requeue> {
    const { client, objects, contents, revisions, certLifetimeSeconds, defaultDeadlineMs } = this.#context;
    const isSuperseded = siblings.some((other) => isActive(other) && other.spec.revision > seen.spec.revision);
    // Rolling a superseded bundle any further would only put content in place that nobody wants.
    if (isSuperseded && isGenerated(seen) && !hasSucceeded(seen)) {
      contents.dropManifests(seen);
      this.#context.revisionReporter.forget(seen.metadata.name);
      return {};
    }

    const revision = await setFinalizers(client, revisions, seen, [Finalizer.teardown], true);
    if (!revision) return {};

    let content: Content | undefined;
    let progress: Pick<Progress, 'outcome'> & Partial<Progress>;
    try {
      content = await contents.get(revision);
      assertUnchanged(revision, content);
      progress = await rollOut({
        client,
        writer: () => this.#writer(key, revision, extension),
        objects,
        manifests: contents.reader(),
        me: this.#applier(revision, content, siblings, extension),
        content,
        probes: revision.spec.progressionProbes ?? [],
        probesVersion: revision.metadata.generation ?? 0,
        succeeded: hasSucceeded(revision),
        holdsConversion:
          isGenerated(revision) &&
          !hasSucceeded(revision) &&
          extension?.metadata.annotations?.[Annotation.holdConversion] !== 'false',
        certLifetimeSeconds,
      });
    } catch (error) {
      progress = { outcome: toFailure(error) };
    }
    const { outcome } = progress;
    const failure = outcome instanceof Failure ? outcome : undefined;
    if (hasSucceeded(revision) && progress.writes) this.#brake.count(key);

    const [deadlineMs, now] = [deadlineMsOf(revision.spec, defaultDeadlineMs), Date.now()];
    const status = rolloutStatus(revision, progress, { content, deadlineMs, now });
    const reason = conditionOf({ status }, 'Progressing')?.reason;
    const isRoutine =
      isGenerated(revision) &&
      !hasSucceeded(revision) &&
      reason === 'RollingOut' &&
      (conditionOf(revision, 'Progressing')?.reason ?? reason) === reason;
    const againAt = await this.#context.revisionReporter.report(revision, status, isRoutine);
    // Manifests of the phases still to come are kept for as long as the rollout goes well.
    if (hasSucceeded(revision) || reason !== 'RollingOut') contents.dropManifests(revision);
    if (reason === 'Succeeded' && againAt === Infinity)
      await this.#archive(siblings.filter((other) => isActive(other) && other.spec.revision < revision.spec.revision));

    const expiry = reason === 'Succeeded' ? Infinity : revisionExpiry(revision, deadlineMs);
    const retryBy = failure && !failure.terminal ? now + RETRY_BY_MS : Infinity;
    return {
      retry: retryBy !== Infinity,
      wakeAtMs: Math.min(
        againAt,
        retryBy,
        expiry > now ? expiry : Infinity,
        Math.max(progress.wakeAtMs ?? Infinity, now + 500),
      ),
    };
  }

  async #archive(older: ClusterObjectSet[]): Promise<void> {
    const { client, revisions } = this.#context;
    for (const { metadata } of older) {
      const patch = { metadata: { uid: metadata.uid }, spec: { lifecycleState: 'Archived' } };
      revisions.observe(await client.mergePatch<ClusterObjectSet>(REVISIONS, metadata, patch));
    }
  }
}
