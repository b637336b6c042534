// The ClusterExtension reconciler: choose a bundle, make the newest revision hold it, report once.
import type { ClusterExtension } from '../../../api/cluster-extension.ts';
import { selectCatalogs } from '../../source/catalog.ts';
import { choose, lastInstalled, type Choice } from '../../source/choice.ts';
import {
  bundlePrefix,
  conditionOf,
  historyOf,
  rolledBackFrom,
  shortened,
  bundleOf,
  type History,
} from '../../revision/history.ts';
import { accountFor, namedAccountOf } from '../../revision/build.ts';
import { rollbackFor } from '../../install/rollback.ts';
import type { Next } from '../../kube/queue.ts';
import { Failure, toFailure } from '../../util/errors.ts';
import { adoptOrphans, adoptRelease, unadoptedRecord } from './adoption.ts';
import { Attempts } from '../attempts.ts';
import type { CatalogLoader } from '../catalog/loader.ts';
import { deadlineMsOf, expiryOf } from '../conditions.ts';
import { ownerKey, setFinalizers, type Context } from '../context.ts';
import { extensionStatus, type Stage } from './status.ts';
import { Installer } from './installer.ts';
import type { Job } from './preflight.ts';
import { nextFor, reportingDuring } from '../reporter.ts';
import { cachedFacts } from './cluster-facts.ts';
import { EXTENSION_FINALIZERS, uninstall } from './uninstall.ts';

const SLOW_MS = 1000;

export class ExtensionReconciler {
  readonly attempts = new Attempts();
  readonly installer: Installer;
  readonly #context: Context;
  readonly #catalogs: CatalogLoader;

  constructor(context: Context, catalogs: CatalogLoader) {
    this.#context = context;
    this.#catalogs = catalogs;
    this.installer = new Installer(context, cachedFacts(context));
  }

  async reconcile(name: string): Promise<Next> {
    const extension = this.#context.extensions.get(name);
    if (!extension || extension.metadata.deletionTimestamp) {
      this.installer.waiting.delete(name);
      return extension ? uninstall(this.#context, extension) : 'awaitChange';
    }
    return this.attempts.run(name, async (signal) => {
      let choice: Choice | undefined;
      let stage: Stage;
      try {
        const isAdopting = await this.#adopt(extension);
        if (!isAdopting) choice = await this.#choose(extension);
        // After a restart the catalogs are back in a moment, and the status still holds.
        if (choice?.awaitsCatalog && this.#isOnlyRestoring(extension)) return 'awaitChange';
        stage = choice ? await this.#act(extension, choice, signal) : 'published';
      } catch (error) {
        stage = toFailure(error);
      }
      return signal.aborted ? 'awaitChange' : this.#report(extension, choice, stage);
    });
  }

  #history({ metadata }: ClusterExtension): History {
    return historyOf(this.#context.revisionsAt(ownerKey(shortened(metadata.name))));
  }

  #job(extension: ClusterExtension): Job {
    return {
      extension,
      history: this.#history(extension),
      account: accountFor(namedAccountOf(extension), this.#context.serviceAccountMode),
    };
  }

  /** Resolves to whether a takeover from OLM v1 is still under way. */
  async #adopt(extension: ClusterExtension): Promise<boolean> {
    const context = this.#context;
    await setFinalizers(context.client, context.extensions, extension, EXTENSION_FINALIZERS, true);
    await adoptOrphans(context, extension, this.#history(extension));
    const record = unadoptedRecord(context, extension);
    if (!record) return false;
    const { history, account } = this.#job(extension);
    return !(await adoptRelease(context, extension, history, record, account));
  }

  async #choose(extension: ClusterExtension): Promise<Choice> {
    const selected = selectCatalogs(extension.spec, this.#context.catalogs.values());
    const views = await Promise.all(
      selected.map((catalog) => this.#catalogs.viewOf(catalog, extension.spec.source.catalog.packageName)),
    );
    return choose(extension, this.#history(extension), views);
  }

  #isOnlyRestoring({ spec, metadata, status }: ClusterExtension): boolean {
    const isRestoring = selectCatalogs(spec, this.#context.catalogs.values()).some((catalog) =>
      this.#catalogs.isRestoring(catalog),
    );
    return isRestoring && status?.observedGeneration === metadata.generation;
  }

  /** Resolves to whether the extension is, and stays, rolled back. */
  async #rollBack(job: Job, { desired }: Choice, signal: AbortSignal): Promise<boolean> {
    const { contents, defaultDeadlineMs } = this.#context;
    const { extension, history } = job;
    const { installed, newest } = history;
    const isLate = Date.now() >= expiryOf(extension.status?.progress, deadlineMsOf(extension.spec, defaultDeadlineMs));
    const failed = rollbackFor(extension, history, desired, isLate);
    if (!failed || !installed || !newest) return false;
    if (rolledBackFrom(newest) && contents.hasSecrets(newest)) return true;
    // A finished rollback that has lost a Secret has no earlier revision to copy from.
    if (newest === installed)
      await this.installer.install(job, { target: bundleOf(installed), rolledBack: failed }, signal);
    else await this.installer.rollBack(job, installed, failed);
    return true;
  }

  async #act(extension: ClusterExtension, choice: Choice, signal: AbortSignal): Promise<Stage> {
    const { desired } = choice;
    try {
      await this.installer.amendSettings(this.#job(extension));
      const job = this.#job(extension);
      if (await this.#rollBack(job, choice, signal)) return 'rolledBack';
      if (desired instanceof Failure) return desired;
      if (this.installer.isCurrent(job, desired)) return 'published';

      const report = (): Promise<Next> => this.#report(extension, choice, 'preparing');
      // A catalog can start an upgrade with no new generation, so Ready must fall before anything else happens.
      if (conditionOf(extension, 'Ready')?.status === 'True') await report();
      await reportingDuring(this.installer.install(job, desired, signal), SLOW_MS, report);
      return 'published';
    } catch (error) {
      return desired instanceof Failure ? toFailure(error) : toFailure(error).prefixed(bundlePrefix(desired.target));
    }
  }

  async #report(seen: ClusterExtension, choice: Choice | undefined, stage: Stage): Promise<Next> {
    const { extensions, extensionReporter, defaultDeadlineMs } = this.#context;
    const { name, uid, generation } = seen.metadata;
    const extension = extensions.get(name);
    // What was decided for one generation says nothing about the next.
    if (!extension || extension.metadata.uid !== uid || extension.metadata.generation !== generation)
      return 'awaitChange';

    const [deadlineMs, now, history] = [
      deadlineMsOf(extension.spec, defaultDeadlineMs),
      Date.now(),
      this.#history(extension),
    ];
    // The choice began from the revision that was installed then. If another has succeeded since, a further hop may be due.
    const installedVersion = lastInstalled(extension, history)?.version;
    if (choice && stage === 'published' && choice.request.installedVersion !== installedVersion) return { afterMs: 0 };

    const unadopted = history.all.length === 0 && unadoptedRecord(this.#context, extension) !== undefined;
    const since = extensionReporter.heldSince(name) ?? now;
    const status = extensionStatus(extension, { history, choice, stage, unadopted, deadlineMs, since, now });
    const [before, after] = [extension, { status }].map((object) => conditionOf(object, 'Progressing')?.reason);
    const againAt = await extensionReporter.announce(
      extension,
      status,
      after === 'RollingOut' && (before ?? after) === after,
    );
    const expiry = expiryOf(status.progress, deadlineMs);
    // A rollback follows the status that says the deadline has passed.
    const mayRollBack = expiry <= now && before !== after;
    return nextFor(
      stage instanceof Failure && !stage.terminal,
      Math.min(againAt, expiry > now || mayRollBack ? expiry : Infinity),
    );
  }
}
