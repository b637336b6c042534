// Plays sequences side by side, and judges them.
import { setTimeout as sleep } from 'node:timers/promises';
import { ignoring } from '../../../src/kube/api-error.ts';
import { type Cluster, type Live, conditionOf } from '../cluster.ts';
import { deleteRemains } from './backup.ts';
import { DEADLINE_MS, type SharedController, longestRun } from './controller.ts';
import { lift } from './denials.ts';
import { leave, recover } from './ending.ts';
import type { Sequence, Step } from './generator.ts';
import { record } from './history.ts';
import {
  NOTICE_MS,
  RACE_MS,
  falseReadiness,
  lostData,
  readyVersion,
  runningVersion,
  unapprovedContent,
} from './invariants.ts';
import { type Moment, describeStep, report } from './report.ts';
import { RESOURCES, notesOf } from './resources.ts';
import { Stage, Unsettled, settled, until } from './stage.ts';
import { createExtension, perform } from './steps.ts';

/** A controller that has changed nothing for this long is taken to be done. That only paces the steps. */
const QUIET_MS = 600;

function isAtRest({ history: { now, changedAt }, catalogImage, controller }: Stage, since: number) {
  const extension = now.one('ClusterExtension');
  return (
    longestRun(controller.lives.slice(-1), Math.max(since, changedAt), Date.now()) > QUIET_MS &&
    now.one('ClusterCatalog')?.status?.resolvedSource?.image.ref === catalogImage &&
    extension?.status?.observedGeneration === extension?.metadata.generation &&
    conditionOf(extension, 'Progressing')?.reason !== 'RollingOut'
  );
}

async function pause(stage: Stage, wait: Step['wait']) {
  const since = Date.now();
  if (wait === 'reaction') await until(() => stage.history.changedAt > since, QUIET_MS, 10);
  if (wait === 'rest') await until(() => isAtRest(stage, since), 2 * DEADLINE_MS);
}

/** Gives a false Ready the time to show, before the next step covers it up. Resolves to whether it went away. */
async function becomesTruthful({ history: { now }, controller }: Stage) {
  const since = Date.now();
  const isTruthful = () => [undefined, runningVersion(now)].includes(readyVersion(now));
  await until(() => isTruthful() || longestRun(controller.lives, since, Date.now()) > NOTICE_MS);
  return isTruthful();
}

class Play {
  readonly stage: Stage;
  /** The kinds of the steps that found something to act on. */
  readonly performed: string[] = [];
  readonly #sequence: Sequence;
  readonly #moments: Moment[] = [];
  #halt?: string;

  constructor(sequence: Sequence, cluster: Cluster, controller: SharedController) {
    this.#sequence = sequence;
    this.stage = new Stage(`seq-${sequence.seed}`, cluster, controller);
  }

  #tell(text: string) {
    this.#moments.push({ at: Date.now(), text });
  }

  /** Once a part has failed, the later ones are skipped. */
  async #part(title: string, part: (stage: Stage) => Promise<void>) {
    if (this.#halt) return;
    this.#tell(title);
    await part(this.stage).catch((error) => {
      this.#halt = error instanceof Unsettled ? `[settling] ${error.message}` : `[test error] ${error.stack}`;
    });
  }

  install() {
    const { releases, settings, fields } = this.#sequence.start;
    return this.#part('The install', async (stage) => {
      await stage.client.create(RESOURCES.Namespace, { metadata: { name: stage.name } });
      await perform(stage, { do: 'offer', releases });
      await createExtension(stage, settings);
      await settled('it does not install', () => (readyVersion(stage.history.now) ? [] : ['it is not Ready']));
      await perform(stage, { do: 'write', fields });
    });
  }

  disturb() {
    return this.#part('The steps', async (stage) => {
      let isTruthful = true;
      for (const [index, step] of this.#sequence.steps.entries()) {
        this.#tell(`Step ${index + 1}: ${describeStep(step)}`);
        if ((await perform(stage, step)) === false) this.#tell('    the step found nothing to act on');
        else this.performed.push(step.kind);
        await pause(stage, step.wait);
        if (step.wait !== 'rest') continue;
        // From then on, no race excuses the loss of what was written.
        if (step.do === 'write') await sleep(RACE_MS);
        isTruthful &&= await becomesTruthful(stage);
      }
      await pause(stage, 'rest');
      if (isTruthful) await becomesTruthful(stage);
    });
  }

  /** Resolves to a report if an invariant broke. */
  async finish() {
    await this.#part('The faults stop', (stage) => recover(stage, this.#sequence.ending));
    await this.#part('The uninstall', leave);
    const { client, name, history, controller } = this.stage;
    const notes = (await client.list(notesOf(name)).catch(ignoring(404))) ?? [];
    await this.#catchUp();
    const entries = history.entries();
    const violations = new Set([
      ...lostData(entries, notes).map((text) => `[data] ${text}`),
      ...unapprovedContent(entries).map((text) => `[approval] ${text}`),
      ...falseReadiness(entries, controller.lives, Date.now()).map((text) => `[readiness] ${text}`),
      ...(this.#halt ? [this.#halt] : []),
    ]);
    return violations.size > 0 && report(this.#sequence, [...violations], this.#moments, entries, controller.lives);
  }

  /** Waits until no watch has anything more to bring. */
  #catchUp() {
    const versionsOf = (objects: Live[]) => String(objects.map(({ metadata }) => metadata.resourceVersion).sort());
    const kinds = ['ClusterExtension', 'CustomResourceDefinition', 'Deployment', 'Pod'] as const;
    const isCurrent = async (kind: (typeof kinds)[number]) =>
      versionsOf(await this.stage.list(kind)) === versionsOf(this.stage.history.now.all(kind));
    return Promise.all(kinds.map((kind) => until(() => isCurrent(kind), NOTICE_MS, 200)));
  }

  /** Spares later sequences the load. The namespace stays, since deleting one asks every API. */
  async clear() {
    const { stage } = this;
    await lift(stage);
    await deleteRemains(stage);
    await stage.delete('CustomResourceDefinition');
    await stage.client.delete(RESOURCES.ClusterCatalog, { name: stage.name });
  }
}

/** All stop their faults together: a neighbour's kill would wake a controller that has missed something. */
export async function playTogether(sequences: Sequence[], cluster: Cluster, controller: SharedController) {
  const plays = sequences.map((sequence) => new Play(sequence, cluster, controller));
  const recording = await record(cluster.client, new Map(plays.map(({ stage }) => [stage.name, stage.history])));
  try {
    await Promise.all(plays.map((play) => play.install()));
    await Promise.all(plays.map((play) => play.disturb()));
    const reports = await Promise.all(plays.map((play) => play.finish()));
    await Promise.all(plays.map((play) => play.clear()));
    return { reports: reports.filter((text) => text !== false), performed: plays.flatMap((play) => play.performed) };
  } finally {
    recording.stop();
  }
}
