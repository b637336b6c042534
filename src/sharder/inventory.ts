// What one replica sees of node groups, shards and pending claims. It guides choices; claims decide.
import type { KubeObject } from '../../api/object.ts';
import type { Client } from '../kube/client.ts';
import { Informer } from '../kube/informer.ts';
import { type Next, WorkQueue } from '../kube/queue.ts';
import { NODES } from '../kube/resources.ts';
import { valueAt } from '../util/json.ts';
import { CLAIMS, type Claim, SHARDS, type Shard } from './api.ts';
import { Claims, PENDING_LABEL, msUntilExpiry } from './claims.ts';
import { Combinations } from './combinations.ts';

interface GroupedNode {
  metadata: { name: string; resourceVersion?: string };
  group: unknown;
}

function trimmed({ apiVersion, kind, metadata, spec }: Shard): Shard {
  const { name, resourceVersion, creationTimestamp } = metadata;
  return { apiVersion, kind, metadata: { name, resourceVersion, creationTimestamp }, spec };
}

export class Inventory {
  /** A shard holds its combination under its own name; other holders have a `/` in theirs. */
  readonly combinations = new Combinations();
  readonly shards: Informer<Shard>;
  readonly claims: Claims;
  readonly #pending: Informer<Claim>;
  readonly #nodes: Informer<KubeObject, GroupedNode>;
  readonly #settling: WorkQueue;
  #groups?: string[];

  constructor(client: Client, nodeGroupLabel: string, onError: (error: unknown) => void) {
    this.claims = new Claims(client);
    this.#settling = new WorkQueue({ concurrency: 4, onError, work: (name) => this.#settle(name) });
    this.#nodes = new Informer<KubeObject, GroupedNode>(client, NODES, {
      labelSelector: nodeGroupLabel,
      metadataOnly: true,
      onError,
      keep: ({ metadata: { name, resourceVersion, labels } }) => ({
        metadata: { name, resourceVersion },
        group: valueAt(labels, [nodeGroupLabel]),
      }),
      onChange: (now, before) => void (now?.group !== before?.group && (this.#groups = undefined)),
    });
    this.shards = new Informer<Shard>(client, SHARDS, {
      limit: 1000,
      onError,
      keep: trimmed,
      onChange: (now, before) => {
        this.#track(now, before, '');
        for (const { metadata, spec } of this.#pending.values()) {
          if (spec.shard === now?.metadata.name) this.#settling.add(metadata.name);
        }
      },
    });
    this.#pending = new Informer<Claim>(client, CLAIMS, {
      labelSelector: PENDING_LABEL,
      onError,
      onChange: (now, before) => {
        this.#track(now, before, 'claim/');
        if (now) this.#settling.add(now.metadata.name);
      },
    });
  }

  async start(): Promise<void> {
    await Promise.all([this.#nodes.start(), this.shards.start(), this.#pending.start()]);
    this.#settling.start();
  }

  async stop(): Promise<void> {
    for (const informer of [this.#nodes, this.shards, this.#pending]) informer.stop();
    await this.#settling.stop();
  }

  get groups(): string[] {
    const isGroup = (value: unknown): value is string => typeof value === 'string' && value !== '';
    return (this.#groups ??= [...new Set([...this.#nodes.values()].map(({ group }) => group))].filter(isGroup));
  }

  get pendingClaims(): Claim[] {
    return [...this.#pending.values()];
  }

  #track(now: Shard | Claim | undefined, before: Shard | Claim | undefined, prefix: string): void {
    if (before) this.combinations.remove(before.spec.nodeGroups, prefix + before.metadata.name);
    if (now) this.combinations.add(now.spec.nodeGroups, prefix + now.metadata.name);
  }

  /** Every replica settles every claim, so the one that took it may crash at any point. */
  async #settle(name: string): Promise<Next> {
    const claim = this.#pending.get(name);
    if (!claim) return 'awaitChange';
    const left = msUntilExpiry(claim, Date.now());
    if (this.shards.get(claim.spec.shard) || !(left > 0)) await this.claims.settle(claim);
    return { afterMs: left > 0 ? left : 1000 };
  }
}
