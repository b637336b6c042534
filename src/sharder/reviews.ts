// The webhooks' decisions. A reviewer refuses by throwing.
import type { KubeObject } from '../../api/object.ts';
import { Failure } from '../util/errors.ts';
import { valueAt } from '../util/json.ts';
import { type Affinity, confined, isConfined } from './affinity.ts';
import type { Allocator } from './allocator.ts';
import { type Shard, shardName } from './api.ts';
import type { Settings } from './settings.ts';
import { podPath } from './webhooks.ts';

interface Pod extends KubeObject {
  spec: { affinity?: Affinity };
}

export interface ReviewRequest<T = unknown> {
  uid: string;
  object: T;
  oldObject?: T | null;
  dryRun?: boolean;
}

export interface Reviewer {
  /** Its label in metrics. */
  name: string;
  /** Resolves to a JSON patch, if the object is to change. */
  review(request: ReviewRequest): Promise<object[] | void>;
}

/** The reviewers by URL path. */
export function reviewersFor(allocator: Allocator, { tenantLabel, nodeGroupLabel }: Settings): Map<string, Reviewer> {
  const tenantOf = (pod: Pod): string | undefined => valueAt(pod.metadata.labels, [tenantLabel]) as string | undefined;

  async function shardPod({ object: pod, dryRun = false }: ReviewRequest<Pod>): Promise<object[] | void> {
    const tenant = tenantOf(pod);
    if (tenant === undefined) return;
    const groups = await allocator.groupsFor(tenant, dryRun);
    return [{ op: 'add', path: '/spec/affinity', value: confined(pod.spec.affinity, nodeGroupLabel, groups) }];
  }

  async function checkPod({ object: pod, oldObject, dryRun }: ReviewRequest<Pod>): Promise<void> {
    const tenant = tenantOf(pod);
    if (oldObject) {
      if (tenantOf(oldObject) === tenant) return;
      throw new Failure(
        `label ${tenantLabel} cannot be added, changed or removed on an existing Pod: recreate the Pod`,
      );
    }
    if (tenant === undefined) return;
    const holds = (groups?: string[]): boolean => !!groups && isConfined(pod.spec.affinity, nodeGroupLabel, groups);
    if (holds(allocator.cached(tenant))) return;
    const stored = await allocator.stored(tenant);
    if (holds(stored) || (dryRun && !stored)) return;
    throw new Failure(
      `the Pod is not confined to the shard of tenant "${tenant}": ` +
        `another webhook set ${tenantLabel} or the node affinity after the sharder ran, or the shard has just changed`,
    );
  }

  async function checkShard({ object: { metadata, spec }, dryRun = false }: ReviewRequest<Shard>): Promise<void> {
    const name = shardName(spec.tenant);
    const isMisnamed = metadata.name !== name;
    const holder = await allocator.reserve(metadata.name, spec.nodeGroups, dryRun || isMisnamed);
    if (holder) {
      throw new Failure(`ShuffleShard ${holder} already has node groups ${spec.nodeGroups.join(', ')}: choose others`);
    }
    if (isMisnamed) throw new Failure(`the shard of tenant "${spec.tenant}" must be named ${name}`);
  }

  return new Map<string, Reviewer>([
    [podPath('shard', tenantLabel), { name: 'shard-pod', review: shardPod }],
    [podPath('check', tenantLabel), { name: 'check-pod', review: checkPod }],
    ['/check-shard', { name: 'check-shard', review: checkShard }],
  ]);
}
