import type { CollisionProtection } from '../../api/cluster-object-set.ts';
import { Label } from '../../api/keys.ts';
import { REVISIONS } from '../../api/resources.ts';
import type { LiveObject } from './live.ts';

interface Sibling {
  number: number;
  active: boolean;
}

export interface Claimant {
  uid: string;
  number: number;
  /** The other revisions with the same owner name, by UID. */
  siblings: Map<string, Sibling>;
  /** Set for a revision that an extension made. `uid` is absent once that extension is gone. */
  extension?: { ownerName: string; packageName: string; uid?: string };
}

/** `yield`: a later revision has the object, so it is only probed. */
type Claim = 'mine' | 'adopt' | 'yield' | 'collision';

/** Left by this extension: under Helm, by a revision that is gone, or as a CRD kept for its package. */
function isLeftover(live: LiveObject, { extension }: Claimant): boolean {
  if (!extension) return false;
  const controller = live.owners.find((owner) => owner.controller);
  if (controller && controller.kind !== REVISIONS.kind) return controller.uid === extension.uid;
  if (live.metadata.labels?.[Label.ownerName] === extension.ownerName) return true;
  return !live.holder && live.keptFor === extension.packageName;
}

export function claimOn(live: LiveObject, me: Claimant, protection: CollisionProtection): Claim {
  if (live.holder === me.uid) return 'mine';
  const sibling = me.siblings.get(live.holder ?? '');
  if (sibling) {
    if (!sibling.active || sibling.number < me.number) return 'adopt';
    return sibling.number > me.number ? 'yield' : 'collision';
  }
  if (isLeftover(live, me)) return 'adopt';
  if (live.holder) return protection === 'None' ? 'adopt' : 'collision';
  return live.revision === undefined && protection !== 'Prevent' ? 'adopt' : 'collision';
}

export function describeCollision(live: LiveObject): string {
  const extension = live.metadata.labels?.[Label.ownerName];
  const controller = live.owners.find((owner) => owner.controller);
  if (extension && live.holder) return `belongs to ClusterExtension "${extension}"; uninstall one of the two`;
  if (controller) return `is controlled by ${controller.kind} "${controller.name}"`;
  if (live.keptFor) return `was kept for package "${live.keptFor}"`;
  return 'exists already and is not managed by Davit';
}
