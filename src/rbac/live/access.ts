// Asks the API server what a service account can do, in as few reviews as give exact answers.
import { setImmediate } from 'node:timers/promises';
import { ignoring } from '../../kube/api-error.ts';
import type { Client } from '../../kube/client.ts';
import { userNameOf, type Account } from '../accounts.ts';
import { permissionKey, PermissionSet, permissionsOf, type Permission } from '../permission.ts';
import { rulesIn } from '../roles.ts';
import { limiter } from '../../util/concurrency.ts';

const API_VERSION = 'authorization.k8s.io/v1';
const WIDTH = 8;
const BATCH = 500;
// A rules review needs a namespace. None can have this name, so only cluster-wide rules come back.
const NO_NAMESPACE = '-';

interface RulesStatus {
  resourceRules?: unknown;
  nonResourceRules?: unknown;
  incomplete?: boolean;
}

interface Rules {
  permissions: PermissionSet;
  /** False if some authorizer, such as a webhook, cannot list what it allows and denies. */
  complete: boolean;
}

function attributesOf(permission: Permission): object {
  if ('url' in permission) return { nonResourceAttributes: { verb: permission.verb, path: permission.url } };
  const [resource, ...subresource] = permission.resource.split('/');
  return { resourceAttributes: { ...permission, resource, subresource: subresource.join('/') } };
}

export class Access {
  readonly #client: Client;
  readonly #account: Account;
  readonly #limit = limiter(WIDTH);
  readonly #rules = new Map<string | undefined, Promise<Rules | undefined>>();
  readonly #answers = new Map<string, Promise<boolean>>();

  constructor(client: Client, account: Account) {
    this.#client = client;
    this.#account = account;
  }

  /** Whether such a request would be authorized. */
  async may(permission: Permission): Promise<boolean> {
    const rules = await this.#rulesIn(permission.namespace);
    return rules?.complete ? rules.permissions.covers(permission) : this.#ask(permission);
  }

  /** Whether the escalation check counts it as held. That check reads RBAC alone, whatever else authorizes. */
  async holds(permission: Permission): Promise<boolean> {
    const rules = await this.#rulesIn(permission.namespace);
    return rules ? rules.permissions.covers(permission) : this.#ask(permission);
  }

  /** Undefined where rules reviews, or impersonation, are forbidden. */
  #rulesIn(namespace?: string): Promise<Rules | undefined> {
    const review = async (): Promise<Rules> => {
      const self = this.#client.impersonating(userNameOf(this.#account));
      const status = await this.#review<RulesStatus>(self, 'SelfSubjectRulesReview', {
        namespace: namespace ?? NO_NAMESPACE,
      });
      const rules = [...rulesIn(status.resourceRules), ...rulesIn(status.nonResourceRules)];
      return { permissions: new PermissionSet(permissionsOf(rules, namespace)), complete: !status.incomplete };
    };
    const rules = this.#rules.get(namespace) ?? review().catch(ignoring(403));
    this.#rules.set(namespace, rules);
    return rules;
  }

  #ask(permission: Permission): Promise<boolean> {
    const review = async (): Promise<boolean> => {
      const { allowed } = await this.#review<{ allowed: boolean }>(this.#client, 'SubjectAccessReview', {
        user: userNameOf(this.#account),
        groups: ['system:serviceaccounts', `system:serviceaccounts:${this.#account.namespace}`, 'system:authenticated'],
        ...attributesOf(permission),
      });
      return allowed;
    };
    const key = permissionKey(permission);
    const answer = this.#answers.get(key) ?? review();
    this.#answers.set(key, answer);
    return answer;
  }

  async #review<Status>(client: Client, kind: string, spec: object): Promise<Status> {
    const path = `/apis/${API_VERSION}/${kind.toLowerCase()}s`;
    const body = { apiVersion: API_VERSION, kind, spec };
    return (await this.#limit(() => client.request<{ status: Status }>('POST', path, { body }))).status;
  }
}

/** The permissions that fail a test. */
export async function failing(
  permissions: readonly Permission[],
  test: (permission: Permission) => Promise<boolean>,
): Promise<Permission[]> {
  const failed: Permission[] = [];
  // A role can spell out tens of thousands.
  for (let start = 0; start < permissions.length; start += BATCH) {
    const batch = permissions.slice(start, start + BATCH);
    const passed = await Promise.all(batch.map(test));
    failed.push(...batch.filter((_, index) => !passed[index]));
    await setImmediate();
  }
  return failed;
}
