// The service accounts whose identity a set of objects would get hold of.
import { groupKindOf, keyOf, type KubeObject, type Manifest } from '../../api/object.ts';
import { objectsIn, valueAt } from '../util/json.ts';
import { textOf } from './roles.ts';

export interface Account {
  namespace: string;
  name: string;
}

export interface AccountUse extends Account {
  how: 'ships' | 'runs as' | 'asks for a token of' | 'reads a token of';
  /** The object that does it. */
  by: KubeObject;
}

export const TOKEN_TYPE = 'kubernetes.io/service-account-token';

const accountOfToken = ({ metadata }: KubeObject): string =>
  metadata.annotations?.['kubernetes.io/service-account.name'] ?? '';

function secretsReadBy(pod: unknown): unknown[] {
  const within = (parents: unknown[], ...path: string[]): unknown[] =>
    parents.flatMap((parent) => objectsIn(valueAt(parent, path)));
  const volumes = within([pod], 'volumes');
  const containers = [...within([pod], 'containers'), ...within([pod], 'initContainers')];
  return [
    ...volumes.map((volume) => valueAt(volume, ['secret', 'secretName'])),
    ...within(volumes, 'projected', 'sources').map((source) => valueAt(source, ['secret', 'name'])),
    ...within(containers, 'env').map((variable) => valueAt(variable, ['valueFrom', 'secretKeyRef', 'name'])),
    ...within(containers, 'envFrom').map((source) => valueAt(source, ['secretRef', 'name'])),
  ];
}

function usesBy(object: Manifest, tokens: readonly KubeObject[]): [AccountUse['how'], string][] {
  switch (groupKindOf(object)) {
    case 'ServiceAccount':
      return [['ships', object.metadata.name]];
    case 'Secret':
      return object.type === TOKEN_TYPE ? [['asks for a token of', accountOfToken(object)]] : [];
    case 'Deployment.apps': {
      const pod = valueAt(object, ['spec', 'template', 'spec']);
      const name = textOf(valueAt(pod, ['serviceAccountName'])) || textOf(valueAt(pod, ['serviceAccount']));
      const secrets = secretsReadBy(pod);
      const read = tokens.filter(({ metadata }) => secrets.includes(metadata.name));
      return [
        ['runs as', name || 'default'],
        ...read.map((token): [AccountUse['how'], string] => ['reads a token of', accountOfToken(token)]),
      ];
    }
    default:
      return [];
  }
}

/** `tokens` are the token Secrets that the objects' namespace has already. */
export const accountUses = (objects: readonly Manifest[], tokens: readonly KubeObject[] = []): AccountUse[] =>
  objects.flatMap((by) =>
    usesBy(by, tokens).map(([how, name]) => ({ namespace: by.metadata.namespace ?? '', name, how, by })),
  );

export const sameAccount = (a: Partial<Account>, b: Account): boolean =>
  a.namespace === b.namespace && a.name === b.name;

export const describeUse = (use: AccountUse): string =>
  `${use.how === 'ships' ? 'the bundle' : `${use.by.kind} "${use.by.metadata.name}"`} ${use.how} ServiceAccount ${keyOf(use)}`;

export const userNameOf = ({ namespace, name }: Account): string => `system:serviceaccount:${namespace}:${name}`;
