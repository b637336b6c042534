// One pass over a revision: each phase in turn is applied, then probed.
import type { RevisionStatus } from '../../api/cluster-object-set.ts';
import { Annotation } from '../../api/keys.ts';
import type { SkippedObject } from '../../api/schema-parts.ts';
import { CRDS } from '../kube/resources.ts';
import { mapBounded } from '../util/concurrency.ts';
import { Failure, messageOf } from '../util/errors.ts';
import { HELD } from './apply/applied-form.ts';
import { objectsOf } from '../revision/content.ts';
import type { DeclaredObject } from '../revision/declared.ts';
import { inspect, type Action } from './apply/inspect.ts';
import { describe } from './live.ts';
import type { Located, Pass } from './pass.ts';
import { isDeployment, isOptional } from '../revision/phases.ts';
import { unreadiness } from './probe/readiness.ts';
import { write } from './apply/write.ts';

export type Outcome = { kind: 'complete' } | { kind: 'unready'; message: string } | Failure;

export interface Progress {
  outcome: Outcome;
  phases: NonNullable<RevisionStatus['phases']>;
  skipped: SkippedObject[];
  writes: number;
  /** When a certificate next needs attention. */
  wakeAtMs: number;
}

interface Item extends Located {
  need: Action | Failure;
  existed: boolean;
}

const OBJECTS_AT_ONCE = 6;
const COMPLETE: Outcome = { kind: 'complete' };

const failureOf = ({ declared }: { declared: DeclaredObject }, error: unknown): Failure =>
  new Failure(`${describe(declared, declared.metadata)}: ${messageOf(error)}`, 'Retrying', error);

const isWrite = (item: Item): boolean => !(item.need instanceof Failure) && item.need.kind === 'write';

async function locate(pass: Pass, declared: DeclaredObject): Promise<Located | undefined> {
  const resource = await pass.client.discovery.find(declared.apiVersion, declared.kind);
  if (!resource && isOptional(declared)) return undefined;
  if (!resource) throw failureOf({ declared }, 'the cluster does not serve this API; install whatever provides it');
  const address = resource.namespaced ? declared.metadata : { name: declared.metadata.name };
  if (resource.namespaced && !declared.metadata.namespace)
    throw failureOf({ declared }, 'metadata.namespace is required');
  await pass.objects.watch(resource);
  const live =
    pass.objects.get(resource, address) ??
    (declared.contested ? await pass.objects.fetch(resource, address) : undefined);
  return { declared, resource, address, live };
}

/**
 * A dry run keeps a refusal from leaving a phase half changed. That protects nothing in a repair, where each object
 * should be mended regardless, nor where an extension's first revision only adds objects that nothing uses yet.
 */
function needsDryRun({ succeeded, me }: Pass, writes: Item[]): boolean {
  const isFirstInstall = me.extension !== undefined && me.siblings.size === 0;
  return writes.length > 1 && !succeeded && !(isFirstInstall && writes.every((item) => !item.live));
}

async function applyObjects(
  pass: Pass,
  objects: DeclaredObject[],
  holdConversion: boolean,
  progress: Progress,
): Promise<Item[]> {
  const found = await mapBounded(objects, OBJECTS_AT_ONCE, async (declared): Promise<Item[]> => {
    const located = await locate(pass, declared);
    if (!located) return [];
    const need = await inspect(pass, located, holdConversion).catch((error: unknown) => failureOf(located, error));
    return [{ ...located, need, existed: located.live !== undefined }];
  });
  objects.forEach(({ apiVersion, kind, metadata }, index) => {
    if (found[index]?.length === 0) progress.skipped.push({ apiVersion, kind, ...metadata });
  });

  const items = found.flat();
  const writeAll = (dryRun: boolean): Promise<unknown> =>
    mapBounded(items.filter(isWrite), OBJECTS_AT_ONCE, async (item) => {
      item.need = await write(pass, item, item.need as Action, { dryRun, holdConversion }).catch((error: unknown) =>
        failureOf(item, error),
      );
      if (!dryRun && isWrite(item)) progress.writes++;
    });
  if (needsDryRun(pass, items.filter(isWrite))) {
    await writeAll(true);
    if (items.some((item) => item.need instanceof Failure)) return items;
  }
  await writeAll(false);
  return items;
}

async function rollOutPhase(
  pass: Pass,
  index: number,
  objects: DeclaredObject[],
  holdConversion: boolean,
  progress: Progress,
): Promise<Outcome> {
  const items = await applyObjects(pass, objects, holdConversion, progress);
  const errors = items.flatMap(({ need }) => (need instanceof Failure ? need.message : []));
  const collisions = items.flatMap(({ need, resource, address }) =>
    !(need instanceof Failure) && need.kind === 'collision' ? `${describe(resource, address)} ${need.why}` : [],
  );
  if (collisions.length > 0) errors.unshift(`revision object collisions in phase ${index}:`, ...collisions);
  if (errors.length > 0) return new Failure(errors.join('\n'));

  // The first failure is the one reported, so the rest need not be fetched yet.
  for (const item of items) {
    const { need } = item;
    const why =
      !(need instanceof Failure) && need.kind === 'wait'
        ? need.why
        : await unreadiness(pass, item, isWrite(item) && !item.existed);
    if (why) return { kind: 'unready', message: `Object ${describe(item.resource, item.address)}: ${why}` };
  }
  return COMPLETE;
}

/** An operator that needs its new API version to get ready would wait for ever, so say how to get out. */
function withHeldHint({ content, objects }: Pass, outcome: Outcome): Outcome {
  const isHeld = ({ convertsByWebhook, metadata: { name } }: DeclaredObject): boolean =>
    !!convertsByWebhook && !!objects.get(CRDS, { name })?.variant?.includes(HELD);
  if (outcome instanceof Failure || outcome.kind !== 'unready' || !objectsOf(content).some(isHeld)) return outcome;
  const remedy = `if it needs them to get ready, annotate the extension ${Annotation.holdConversion}=false`;
  return { kind: 'unready', message: `${outcome.message}. New CRD versions are served once it is ready; ${remedy}` };
}

export async function rollOut(pass: Pass): Promise<Progress> {
  const { phases } = pass.content;
  const progress: Progress = { outcome: COMPLETE, phases: [], skipped: [], writes: 0, wakeAtMs: Infinity };
  const lastWorkload = pass.holdsConversion ? phases.findLastIndex((phase) => phase.objects.some(isDeployment)) : -1;
  const attempt = (index: number, objects: DeclaredObject[], hold: boolean): Promise<Outcome> =>
    rollOutPhase(pass, index, objects, hold, progress).catch(
      (error: unknown) => new Failure(messageOf(error), 'Retrying', error),
    );

  for (const [index, { name, objects }] of phases.entries()) {
    // Once a revision has succeeded, one unready object must not stop the repair of the others.
    if (progress.outcome !== COMPLETE && !pass.succeeded) {
      progress.phases.push({ name, state: 'Pending' });
      continue;
    }
    let outcome = await attempt(index, objects, index < lastWorkload);
    if (outcome === COMPLETE && index === lastWorkload) {
      const converted = phases
        .slice(0, index)
        .flatMap((phase) => phase.objects.filter((object) => object.convertsByWebhook));
      outcome = await attempt(index, converted, false);
    }
    if (index === lastWorkload) outcome = withHeldHint(pass, outcome);
    progress.phases.push({ name, state: outcome === COMPLETE ? 'Complete' : 'InProgress' });
    if (progress.outcome === COMPLETE || (outcome instanceof Failure && !(progress.outcome instanceof Failure)))
      progress.outcome = outcome;
  }
  for (const { certificate } of objectsOf(pass.content))
    progress.wakeAtMs = Math.min(progress.wakeAtMs, certificate?.checkAtMs ?? Infinity);
  return progress;
}
