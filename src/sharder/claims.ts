// The API server keeps only names unique, and a shard is named after its tenant. So whoever creates a shard first
// takes a claim that is named after the combination. Of two replicas, only one can.
import { hasCode, ignoring } from '../kube/api-error.ts';
import type { Client } from '../kube/client.ts';
import { CLAIMS, type Claim, GROUP, SHARDS, type Shard, claimName, combinationOf } from './api.ts';

/** On a claim until its shard has been seen. */
export const PENDING_LABEL = `${GROUP}/pending`;

/** An API request ends within a minute, so no shard can still be stored under a claim this old. */
const EXPIRY_MS = 120_000;
/** A creation that starts under an older claim could outlast it. */
const RENEW_AFTER_MS = 15_000;

const isPending = ({ metadata }: Claim): boolean => metadata.labels?.[PENDING_LABEL] !== undefined;
const ageOf = (claim: Claim, now: number): number => now - Date.parse(claim.spec.takenAt);

export const msUntilExpiry = (claim: Claim, now: number): number => EXPIRY_MS - ageOf(claim, now);

/** `shard` is the one that the claim names, read after the claim and after `now`. */
export function standingOf(claim: Claim, shard: Shard | undefined, now: number): 'held' | 'pending' | 'void' {
  if (shard) return combinationOf(shard.spec.nodeGroups) === combinationOf(claim.spec.nodeGroups) ? 'held' : 'void';
  return isPending(claim) && msUntilExpiry(claim, now) > 0 ? 'pending' : 'void';
}

/** Every change is conditional on the version that was judged. */
export class Claims {
  readonly #client: Client;

  constructor(client: Client) {
    this.#client = client;
  }

  /** Takes a combination for a shard that is about to be created. Resolves to the name of the shard that has it now. */
  async take(nodeGroups: string[], shard: string): Promise<string> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.#tryToTake(nodeGroups, shard);
      } catch (error) {
        if (!hasCode(error, 404, 409) || attempt === 10) throw error;
      }
    }
  }

  /** Hands a claim to its shard, with which it is then deleted, or removes it if it is void. */
  async settle(claim: Claim): Promise<void> {
    const now = Date.now();
    const shard = await this.#shardOf(claim);
    if (standingOf(claim, shard, now) === 'void') return this.#remove(claim).catch(ignoring(409));
    if (!shard) return;
    const { apiVersion, kind } = SHARDS;
    const metadata = {
      resourceVersion: claim.metadata.resourceVersion,
      labels: { [PENDING_LABEL]: null },
      ownerReferences: [{ apiVersion, kind, name: shard.metadata.name, uid: shard.metadata.uid }],
    };
    await this.#client.mergePatch(CLAIMS, claim.metadata, { metadata }).catch(ignoring(404, 409));
  }

  async #tryToTake(nodeGroups: string[], shard: string): Promise<string> {
    const name = claimName(nodeGroups);
    const spec = { shard, nodeGroups, takenAt: new Date().toISOString() };
    const claim = await this.#client.get<Claim>(CLAIMS, { name });
    if (claim?.spec.shard === shard && isPending(claim)) {
      if (ageOf(claim, Date.now()) > RENEW_AFTER_MS) await this.#client.replace(CLAIMS, { ...claim, spec });
      return shard;
    }
    if (claim) {
      const now = Date.now();
      if (standingOf(claim, await this.#shardOf(claim), now) !== 'void') return claim.spec.shard;
      await this.#remove(claim);
    }
    const { apiVersion, kind } = CLAIMS;
    const fresh: Claim = { apiVersion, kind, metadata: { name, labels: { [PENDING_LABEL]: 'true' } }, spec };
    await this.#client.create(CLAIMS, fresh);
    return shard;
  }

  #shardOf(claim: Claim): Promise<Shard | undefined> {
    return this.#client.get<Shard>(SHARDS, { name: claim.spec.shard });
  }

  #remove({ metadata }: Claim): Promise<void> {
    return this.#client.delete(CLAIMS, metadata, { uid: metadata.uid, resourceVersion: metadata.resourceVersion });
  }
}
