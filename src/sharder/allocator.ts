import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignoring } from '../kube/api-error.ts';
import type { Client } from '../kube/client.ts';
import { Failure } from '../util/errors.ts';
import { SHARDS, type Shard, combinationOf, shardName } from './api.ts';
import { binomial } from './combinations.ts';
import type { Inventory } from './inventory.ts';
import type { Settings } from './settings.ts';

interface Clients {
  client: Client;
  /** Creating a shard calls our own webhook, whose requests must not queue behind that creation. */
  creator: Client;
}

/** How long a full cluster waits for attempts under way, whose combination may yet come free. */
const PATIENCE_MS = 3000;
const RETRY_MS = 50;
const MAX_RECONSIDERED = 3;

const seniority = ({ metadata }: Shard): string => `${metadata.creationTimestamp} ${metadata.name}`;

export class Allocator {
  readonly #clients: Clients;
  readonly #inventory: Inventory;
  readonly #settings: Settings;
  readonly #allocations = new Map<string, Promise<string[]>>();
  /** Attempts on a combination that this replica's requests have begun, and how many of them have ended. */
  readonly #attempts = { begun: 0, ended: 0 };

  constructor(clients: Clients, inventory: Inventory, settings: Settings) {
    this.#clients = clients;
    this.#inventory = inventory;
    this.#settings = settings;
  }

  /** The tenant's groups as stored now. */
  async stored(tenant: string): Promise<string[] | undefined> {
    const shard = await this.#get(shardName(tenant));
    if (!shard) return undefined;
    const { metadata, spec } = shard;
    // Only a shard that was written while the webhook was away can have these faults.
    if (spec.tenant !== tenant) {
      throw new Failure(`ShuffleShard ${metadata.name} belongs to tenant "${spec.tenant}": delete it`);
    }
    const twin = await this.#twinOf(metadata.name, spec.nodeGroups);
    if (twin && seniority(twin) < seniority(shard)) {
      throw new Failure(`ShuffleShard ${metadata.name} repeats the node groups of ${twin.metadata.name}: delete one`);
    }
    return spec.nodeGroups;
  }

  /** The tenant's groups as last seen, which costs no request. */
  cached(tenant: string): string[] | undefined {
    return this.#inventory.shards.get(shardName(tenant))?.spec.nodeGroups;
  }

  /** The tenant's groups, which are chosen and, unless it is a dry run, stored if it has none. */
  async groupsFor(tenant: string, dryRun: boolean): Promise<string[]> {
    if (dryRun) return this.#allocate(tenant, true);
    const allocation =
      this.#allocations.get(tenant) ?? this.#allocate(tenant, false).finally(() => this.#allocations.delete(tenant));
    this.#allocations.set(tenant, allocation);
    return allocation;
  }

  /** Reserves a combination for a shard that anyone is creating. Resolves to another shard that has it, if any. */
  async reserve(name: string, groups: string[], dryRun: boolean): Promise<string | undefined> {
    const twin = await this.#twinOf(name, groups);
    const holder = twin?.metadata.name ?? (dryRun ? name : await this.#inventory.claims.take(groups, name));
    return holder === name ? undefined : holder;
  }

  async #allocate(tenant: string, dryRun: boolean): Promise<string[]> {
    const giveUpAt = Date.now() + PATIENCE_MS;
    for (let round = 1; ; round++) {
      const { ended } = this.#attempts;
      const groups = await this.#tryAll(tenant, dryRun);
      if (groups) return groups;
      // The second round is for a shard that was deleted, or made for this very tenant, a moment ago.
      const mayChange = round === 1 || this.#attempts.begun > ended || this.#inventory.pendingClaims.length > 0;
      if (!mayChange || Date.now() > giveUpAt) throw this.#exhausted(tenant);
      await sleep(RETRY_MS);
    }
  }

  /** Undefined if every combination is taken or claimed. */
  async #tryAll(tenant: string, dryRun: boolean): Promise<string[] | undefined> {
    const { combinations, pendingClaims, shards } = this.#inventory;
    const name = shardName(tenant);
    // Holding what we try keeps it from this replica's other requests, and from our next choice.
    const holder = `request/${randomUUID()}`;
    const tried: string[][] = [];
    // Another replica has begun for this tenant, and perhaps crashed.
    let next = pendingClaims.find(({ spec }) => spec.shard === name && this.#fits(spec.nodeGroups))?.spec.nodeGroups;
    try {
      for (;;) {
        const stored = await this.stored(tenant);
        if (stored) return stored;
        const nodeGroups = next ?? this.#choose();
        if (!nodeGroups || dryRun) return nodeGroups;
        tried.push(nodeGroups);
        this.#attempts.begun++;
        combinations.add(nodeGroups, holder);
        const foreseen = combinations.worstOverlap(nodeGroups);
        const rival = await this.reserve(name, nodeGroups, false);
        next = rival || tried.length > MAX_RECONSIDERED ? undefined : this.#betterThan(nodeGroups, foreseen);
        if (rival || next) continue;
        const { apiVersion, kind } = SHARDS;
        const shard: Shard = { apiVersion, kind, metadata: { name }, spec: { tenant, nodeGroups } };
        const created = await this.#clients.creator.create<Shard>(SHARDS, shard).catch(ignoring(409));
        if (created) return shards.observe(created).spec.nodeGroups;
      }
    } finally {
      for (const groups of tried) combinations.remove(groups, holder);
      this.#attempts.ended += tried.length;
    }
  }

  #choose(): string[] | undefined {
    return this.#inventory.combinations.choose(this.#inventory.groups, this.#settings.groupsPerShard);
  }

  /** Another replica may have claimed a near twin at the same moment. The claim we give up is void once the shard exists. */
  #betterThan(groups: string[], foreseenOverlap: number): string[] | undefined {
    const { combinations } = this.#inventory;
    const overlap = combinations.worstOverlap(groups);
    const other = overlap > foreseenOverlap ? this.#choose() : undefined;
    return other && combinations.worstOverlap(other) < overlap ? other : undefined;
  }

  #fits(groups: string[]): boolean {
    const available = this.#inventory.groups;
    return groups.length === this.#settings.groupsPerShard && groups.every((group) => available.includes(group));
  }

  async #twinOf(name: string, groups: string[]): Promise<Shard | undefined> {
    const { combinations, shards } = this.#inventory;
    const others = combinations.holdersOf(groups).flatMap((holder) => (holder !== name && shards.get(holder)) || []);
    for (const other of others.sort((a, b) => (seniority(a) < seniority(b) ? -1 : 1))) {
      const live = await this.#get(other.metadata.name);
      if (live && combinationOf(live.spec.nodeGroups) === combinationOf(groups)) return live;
    }
    return undefined;
  }

  #get(name: string): Promise<Shard | undefined> {
    return this.#clients.client.get<Shard>(SHARDS, { name });
  }

  #exhausted(tenant: string): Failure {
    const { groupsPerShard, nodeGroupLabel } = this.#settings;
    const count = this.#inventory.groups.length;
    const possible = binomial(count, groupsPerShard);
    const cause = possible
      ? `all ${possible} combinations of ${groupsPerShard} among ${count} node groups are taken; add a group or delete a ShuffleShard`
      : `a shard needs ${groupsPerShard} node groups and the cluster has ${count}; label nodes with ${nodeGroupLabel}`;
    return new Failure(`no shards available for tenant "${tenant}": ${cause}`);
  }
}
