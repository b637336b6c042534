// Kubernetes lets whoever creates a Deployment or a token Secret act as any account of the namespace.
// That would take a bundle past the escalation check, so it is judged here by the same standard. Only what is in the
// cluster counts: a rollout can stop anywhere, so an object that the bundle ships may never be applied.
import { Label } from '../../../api/keys.ts';
import { keyOf, type KubeObject, type Manifest } from '../../../api/object.ts';
import type { Client } from '../../kube/client.ts';
import { SECRETS, SERVICE_ACCOUNTS } from '../../kube/resources.ts';
import { Failure } from '../../util/errors.ts';
import { compareText } from '../../util/json.ts';
import { accountUses, describeUse, sameAccount, TOKEN_TYPE, type Account, type AccountUse } from '../accounts.ts';
import { permissionsOf, RBAC_GROUP } from '../permission.ts';
import { RoleIndex, roleOf, scopeOf, subjectsOf } from '../roles.ts';
import { describePermissions } from '../rules.ts';
import { Access, failing } from './access.ts';
import { rbacResource, readRoles } from './roles.ts';

interface Borrower {
  objects: readonly Manifest[];
  /** The ServiceAccounts of the whole bundle. */
  shipped: readonly KubeObject[];
  /** The owner name on the extension's objects. */
  ownerName: string | undefined;
}

const binds = (binding: Manifest, account: Account): boolean =>
  subjectsOf(binding).some((subject) => subject.kind === 'ServiceAccount' && sameAccount(subject, account));

async function bindingsOf(client: Client, accounts: Account[], labelSelector?: string): Promise<Manifest[]> {
  const found: Manifest[] = [];
  for (const kind of ['ClusterRoleBinding', 'RoleBinding'])
    for await (const { items } of client.pages(rbacResource(kind), { labelSelector }))
      found.push(...items.filter((binding) => accounts.some((account) => binds(binding, account))));
  return found;
}

async function exceeds(binding: Manifest, isOwn: boolean, roles: RoleIndex, access: Access): Promise<boolean> {
  const [role, namespace] = [roleOf(binding), scopeOf(binding)];
  const granted = permissionsOf(roles.rulesOf(role) ?? [], namespace);
  if ((await failing(granted, (permission) => access.holds(permission))).length === 0) return false;
  const resource = `${role.kind.toLowerCase()}s`;
  return !(
    isOwn && (await access.may({ namespace, verb: 'bind', group: RBAC_GROUP, resource, name: role.metadata.name }))
  );
}

async function excessOf(use: AccountUse, excessive: Manifest[], access: Access): Promise<string[]> {
  const { namespace, name } = use;
  const impersonate = { namespace, verb: 'impersonate', group: '', resource: 'serviceaccounts', name };
  if (excessive.length === 0 || (await access.may(impersonate))) return [];
  const through = excessive.map(({ kind, metadata }) => `${kind} ${keyOf(metadata)}`).sort(compareText);
  return [
    `${describeUse(use)}, which has more permissions through ${through.join(', ')}; ` +
      `to allow that, grant ${describePermissions([impersonate]).join('')}`,
  ];
}

/** Names each way in which the objects would get an identity that the installer cannot hand out. */
export async function borrowedAccounts(
  client: Client,
  installer: Account,
  { objects, shipped, ownerName }: Borrower,
  access = new Access(client, installer),
): Promise<Failure | undefined> {
  const inNamespace = { namespace: installer.namespace, metadataOnly: true };
  const [tokens, existing] = await Promise.all([
    client.list(SECRETS, { ...inNamespace, fieldSelector: `type=${TOKEN_TYPE}` }),
    client.list(SERVICE_ACCOUNTS, inNamespace),
  ]);
  const all = accountUses(objects, tokens);
  const problems = all
    .filter((use) => sameAccount(use, installer))
    .map((use) => `${describeUse(use)}, the installer itself; install with an account that the bundle does not use`);
  const isRepeated = (use: AccountUse): boolean =>
    use.how !== 'ships' && all.some((other) => other.how === 'ships' && sameAccount(other, use));
  const uses = all.filter((use) => !sameAccount(use, installer) && !isRepeated(use));

  // Once an account that the bundle ships is the extension's, administrators may grant it more.
  const isOwn = ({ metadata }: KubeObject): boolean => !!ownerName && metadata.labels?.[Label.ownerName] === ownerName;
  const isOwnAccount = (use: AccountUse): boolean =>
    shipped.some(({ metadata }) => sameAccount(metadata, use)) &&
    existing.some((account) => isOwn(account) && sameAccount(account.metadata, use));
  const labelSelector = uses.every(isOwnAccount) ? `${Label.ownerName}=${ownerName}` : undefined;
  const bindings = uses.length > 0 ? await bindingsOf(client, uses, labelSelector) : [];
  const roles = new RoleIndex(await readRoles(client, bindings.map(roleOf)));
  for (const use of uses) {
    const excessive: Manifest[] = [];
    for (const binding of bindings.filter((it) => binds(it, use) && (isOwn(it) || !isOwnAccount(use))))
      if (await exceeds(binding, isOwn(binding), roles, access)) excessive.push(binding);
    problems.push(...(await excessOf(use, excessive, access)));
  }
  if (problems.length === 0) return undefined;
  const lines = [...new Set(problems)].sort(compareText).map((problem) => `\n  - ${problem}`);
  return new Failure(`the bundle would get more than ServiceAccount ${keyOf(installer)} may grant:${lines.join('')}`, {
    code: 'BorrowedAccount',
    data: { account: keyOf(installer) },
  });
}
