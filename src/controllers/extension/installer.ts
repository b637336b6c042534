// Takes an extension from a chosen bundle to a published revision.
import type { ClusterObjectSet } from '../../../api/cluster-object-set.ts';
import { Annotation } from '../../../api/keys.ts';
import { isCrd, type KubeObject } from '../../../api/object.ts';
import { readBundle, type Bundle } from '../../bundle/read.ts';
import type { CertProvider } from '../../bundle/render.ts';
import type { Crd } from '../../crd/types.ts';
import type { Desired } from '../../source/choice.ts';
import {
  annotationOf,
  isActive,
  isSameVersion,
  bundleOf,
  type History,
  type RolledBack,
} from '../../revision/history.ts';
import { isGoingBack, withLiveCrds } from '../../install/live-crds.ts';
import {
  certProviderFor,
  certProviderIn,
  droppedFrom,
  isRendered,
  lackingPermissions,
  prerequisitesOf,
  renderRevision,
  unmetPrerequisites,
  type Prerequisites,
  type ClusterFacts,
} from '../../install/draft.ts';
import {
  bundleAnnotations,
  inputDigestOf,
  recordedAccountOf,
  settingsAnnotations,
  storedForm,
} from '../../revision/build.ts';
import { CRDS } from '../../kube/resources.ts';
import { objectsOf } from '../../revision/content.ts';
import { rewriteStored } from '../../rollout/teardown/crds.ts';
import { pack } from '../../revision/packing.ts';
import { limiter } from '../../util/concurrency.ts';
import { Failure } from '../../util/errors.ts';
import { accountRefusal } from './adoption.ts';
import type { Context } from '../context.ts';
import { preflight, type Job } from './preflight.ts';
import { amend, isPublished, publish, type Publication } from './publish.ts';
import { PullSlots } from './pull-slots.ts';
import { writerAs } from '../teardown.ts';

export class Installer {
  /** The extensions that wait for something to be installed, with what their bundle needs. */
  readonly waiting = new Map<string, { image: string; needs: Prerequisites }>();
  readonly #context: Context;
  readonly #surroundings: ClusterFacts;
  readonly #slots = new PullSlots();
  // Parsed bundles are large, and a second reader would only share the same core.
  readonly #reading = limiter(2);

  constructor(context: Context, surroundings: ClusterFacts) {
    this.#context = context;
    this.#surroundings = surroundings;
  }

  isCurrent({ extension, history }: Job, { target }: Desired): boolean {
    const { certProvider, contents } = this.#context;
    return (
      !!history.newest && isRendered(extension, history, target, certProvider) && contents.hasSecrets(history.newest)
    );
  }

  /** Passes changed settings on to the active revisions. A newly named account is checked first. */
  async amendSettings({ extension, history, account }: Job): Promise<void> {
    const { client, contents } = this.#context;
    for (const revision of [history.installed, ...history.rolling]) {
      if (!revision) continue;
      if (account && account.name !== recordedAccountOf(revision)?.name) {
        const lacking = await lackingPermissions(
          client,
          extension,
          account,
          await contents.reader().manifests(revision),
          [],
        );
        if (lacking) throw accountRefusal(lacking, !annotationOf(revision, Annotation.inputDigest));
      }
      await amend(this.#context, extension, revision, settingsAnnotations(extension, account));
    }
  }

  async install(job: Job, desired: Desired, signal: AbortSignal): Promise<void> {
    const { extension, history } = job;
    const { name } = extension.metadata;
    const { image } = desired.target;
    // Checked from memory, so that waiting does not read the bundle again and again.
    const known = this.waiting.get(name);
    if (known?.image === image) await this.#requireMet(name, known);
    const certProvider = await certProviderFor(history, this.#context.certProvider, (revision) =>
      this.#context.contents.reader().manifests(revision),
    );

    await this.#slots.run(image, async (pulled) => {
      const opened = await this.#context.puller.open(image, signal);
      const bundle = await opened.withFiles('', (tree) => (pulled(), this.#reading(() => readBundle(tree))));
      const publication = await this.#prepare(job, desired, bundle, certProvider);
      signal.throwIfAborted();
      await publish(this.#context, extension, history, publication);
    });
  }

  /** The last good content, as a new revision. */
  async rollBack({ extension, history, account }: Job, good: ClusterObjectSet, failed: RolledBack): Promise<void> {
    const { client, contents } = this.#context;
    const target = bundleOf(good);
    const stored = (await contents.reader().manifests(good)).map((object) => storedForm(extension, target, object));
    const objects = await withLiveCrds(client, extension, target, stored);
    const annotations = {
      ...Object.fromEntries(
        [Annotation.inputDigest, Annotation.certProvider, Annotation.properties].map((key) => [
          key,
          annotationOf(good, key),
        ]),
      ),
      ...bundleAnnotations(extension, target),
      ...settingsAnnotations(extension, account),
      [Annotation.keepsLiveCrds]: 'true',
      [Annotation.rolledBackFrom]: JSON.stringify(failed),
    };
    await publish(this.#context, extension, history, {
      phases: pack(objects),
      annotations,
    });
  }

  async #requireMet(name: string, entry: { image: string; needs: Prerequisites }): Promise<void> {
    this.waiting.set(name, entry);
    const unmet = await unmetPrerequisites(entry.needs, this.#surroundings);
    if (unmet) throw new Failure(unmet);
    this.waiting.delete(name);
  }

  /** The objects of the active revisions. One that cannot be read adds none. */
  async #declaredIn({ all }: History): Promise<KubeObject[]> {
    const contents = await Promise.all(
      all.filter(isActive).map((revision) => this.#context.contents.get(revision).catch(() => undefined)),
    );
    return contents.flatMap((content) => (content ? objectsOf(content) : []));
  }

  async #prepare(
    job: Job,
    { target, properties, nextHop, rolledBack }: Desired,
    bundle: Bundle,
    certProvider: CertProvider,
  ): Promise<Publication> {
    const { extension, history, account } = job;
    let objects = await renderRevision(extension, target, bundle, certProvider);
    // A bundle that is running already does not have to earn its place again.
    if (!history.installed || !isSameVersion(target, bundleOf(history.installed))) {
      await this.#requireMet(extension.metadata.name, {
        image: target.image,
        needs: prerequisitesOf(bundle, properties),
      });
    }
    const { client } = this.#context;
    const hasLiveCrds = await isGoingBack(client, extension, target, history);
    if (hasLiveCrds) objects = await withLiveCrds(client, extension, target, objects);

    const annotations = {
      ...bundleAnnotations(extension, target),
      ...settingsAnnotations(extension, account),
      [Annotation.properties]: bundle.propertiesAnnotation,
      [Annotation.inputDigest]: inputDigestOf(extension, target),
      [Annotation.certProvider]: certProviderIn(objects) && certProvider,
      [Annotation.nextHop]: nextHop,
      [Annotation.keepsLiveCrds]: hasLiveCrds ? 'true' : undefined,
      [Annotation.rolledBackFrom]: rolledBack && JSON.stringify(rolledBack),
    };
    const publication = { phases: pack(objects), annotations };
    if (isPublished(history, publication)) return publication;
    const dropped = droppedFrom(await this.#declaredIn(history), objects);
    await preflight(this.#context, job, objects, dropped, hasLiveCrds);
    await this.#rewriteDropped(job, dropped);
    return publication;
  }

  /** The new operator will not convert a CRD that it drops, so this is the last chance to move its objects. */
  async #rewriteDropped({ account }: Job, dropped: KubeObject[]): Promise<void> {
    const clients = { client: this.#context.client, writer: () => writerAs(this.#context, account) };
    for (const { metadata } of dropped.filter(isCrd)) {
      const crd = await clients.client.get<Crd>(CRDS, metadata);
      if (crd) await rewriteStored(clients, crd);
    }
  }
}
