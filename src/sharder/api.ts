// The sharder's resources. Their CRDs are in its bundle, under catalogs/shuffle-sharder.
import { createHash } from 'node:crypto';
import type { KubeObject } from '../../api/object.ts';
import { clusterScoped } from '../kube/resources.ts';

export const GROUP = 'kube-shuffle-sharder.io';
export const SHARDS = clusterScoped(`${GROUP}/v1`, 'ShuffleShard', 'shuffleshards');
export const CLAIMS = clusterScoped(`${GROUP}/v1`, 'ShardClaim', 'shardclaims');

export interface Shard extends KubeObject {
  spec: { tenant: string; nodeGroups: string[] };
}

export interface Claim extends KubeObject {
  spec: { shard: string; nodeGroups: string[]; takenAt: string };
}

export const shortHash = (text: string, length: number): string =>
  createHash('sha256').update(text).digest('hex').slice(0, length);

/** The same for the same groups in any order. A label value holds no comma. */
export const combinationOf = (groups: readonly string[]): string => groups.toSorted().join(',');

export const claimName = (groups: readonly string[]): string => shortHash(combinationOf(groups), 40);

const OBJECT_NAME = /^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$/;
const HASHED_NAME = /--[0-9a-f]{24}$/;

/** The tenant itself if it can be. A tenant that looks like a derived name is hashed too, so that it cannot take another's. */
export function shardName(tenant: string): string {
  if (OBJECT_NAME.test(tenant) && !HASHED_NAME.test(tenant)) return tenant;
  return `${tenant.toLowerCase().replace(/[^a-z0-9]+/g, '-') || 'tenant'}--${shortHash(tenant, 24)}`;
}
