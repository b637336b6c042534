// The check on borrowed accounts once more, at the moment when an object would get hold of one.
import { groupKindOf, type Manifest } from '../../../api/object.ts';
import { accountUses } from '../../rbac/accounts.ts';
import { objectsOf } from '../../revision/content.ts';
import type { Pass } from '../pass.ts';

export async function assertNothingBorrowed(
  { client, account, me, content, succeeded }: Pass,
  object: Manifest,
): Promise<void> {
  if (!account || accountUses([object]).length === 0) return;
  const shipped = objectsOf(content).filter((declared) => groupKindOf(declared) === 'ServiceAccount');
  // A repair hands out nothing new, unless one of the revision's accounts has become someone else's.
  if (succeeded && !shipped.some(({ contested }) => contested)) return;
  const { borrowedAccounts } = await import('../../rbac/live/borrowed-accounts.ts');
  const failure = await borrowedAccounts(client, account, { objects: [object], shipped, ownerName: me.ownerName });
  if (failure) throw failure;
}
