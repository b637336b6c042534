// Kubernetes lets whoever creates a Deployment or a token Secret act as any account of the namespace.
// That would take a bundle past the escalation check, so it is judged here by the same standard.
import { Label } from '../../../api/keys.ts';
import { identityOf, keyOf, type KubeObject, type Manifest } from '../../../api/object.ts';
import type { Client } from '../../kube/client.ts';
import { SECRETS, SERVICE_ACCOUNTS } from '../../kube/resources.ts';
import { accountUses, describeUse, sameAccount, TOKEN_TYPE, type Account, type AccountUse } from '../accounts.ts';
import { permissionsOf } from '../permission.ts';
import type { Rollout } from '../required.ts';
import { RoleIndex, roleOf, scopeOf, subjectsOf } from '../roles.ts';
import { describePermissions } from '../rules.ts';
import { compareText } from '../../util/json.ts';
import { failing, type Access } from './access.ts';
import { rbacResource, readRoles } from './roles.ts';

const isManaged = ({ metadata }: KubeObject): boolean => metadata.labels?.[Label.ownerName] !== undefined;

const binds = (binding: Manifest, account: Account): boolean =>
  subjectsOf(binding).some((subject) => subject.kind === 'ServiceAccount' && sameAccount(subject, account));

/** The bindings of these accounts that do not come from the extension itself. */
async function foreignBindings(
  client: Client,
  accounts: Account[],
  { objects, dropped }: Rollout,
): Promise<Manifest[]> {
  const listed = new Set([...objects, ...dropped].map(identityOf));
  const isOwn = (binding: Manifest): boolean => listed.has(identityOf(binding)) && isManaged(binding);
  const found: Manifest[] = [];
  for (const kind of ['ClusterRoleBinding', 'RoleBinding'])
    for await (const { items } of client.pages(rbacResource(kind)))
      found.push(...items.filter((binding) => accounts.some((account) => binds(binding, account)) && !isOwn(binding)));
  return found;
}

async function excessOf(use: AccountUse, bindings: Manifest[], roles: RoleIndex, access: Access): Promise<string[]> {
  const excessive: string[] = [];
  for (const binding of bindings.filter((it) => binds(it, use))) {
    const granted = permissionsOf(roles.rulesOf(roleOf(binding)) ?? [], scopeOf(binding));
    const lacking = await failing(granted, (permission) => access.holds(permission));
    if (lacking.length > 0) excessive.push(`${binding.kind} ${keyOf(binding.metadata)}`);
  }
  const impersonate = {
    namespace: use.namespace,
    verb: 'impersonate',
    group: '',
    resource: 'serviceaccounts',
    name: use.name,
  };
  if (excessive.length === 0 || (await access.may(impersonate))) return [];
  return [
    `${describeUse(use)}, which has more permissions through ${excessive.sort(compareText).join(', ')}; ` +
      `to allow that, grant ${describePermissions([impersonate]).join('')}`,
  ];
}

/** One line for each way in which the objects would get an identity that the installer cannot hand out. */
export async function findBorrowedAccounts(
  client: Client,
  access: Access,
  installer: Account,
  rollout: Rollout,
): Promise<string[]> {
  const inNamespace = { namespace: installer.namespace, metadataOnly: true };
  const [tokens, existing] = await Promise.all([
    client.list(SECRETS, { ...inNamespace, fieldSelector: `type=${TOKEN_TYPE}` }),
    client.list(SERVICE_ACCOUNTS, inNamespace),
  ]);
  const uses = accountUses(rollout.objects, tokens);
  const problems = uses
    .filter((use) => sameAccount(use, installer))
    .map((use) => `${describeUse(use)}, the installer itself; install with an account that the bundle does not use`);

  // An account that the bundle ships is judged until it is the extension's, as a binding may be waiting for its name.
  // From then on, administrators may grant it more.
  const shipped = uses.filter(({ how }) => how === 'ships');
  const borrowed = [
    ...shipped.filter((use) => !existing.some((it) => isManaged(it) && sameAccount(it.metadata, use))),
    ...uses.filter((use) => !shipped.some((own) => sameAccount(own, use)) && !sameAccount(use, installer)),
  ];
  if (borrowed.length > 0) {
    const bindings = await foreignBindings(client, borrowed, rollout);
    const roles = new RoleIndex(await readRoles(client, bindings.map(roleOf)));
    for (const use of borrowed) problems.push(...(await excessOf(use, bindings, roles, access)));
  }
  return [...new Set(problems)].sort(compareText);
}
