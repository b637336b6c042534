// How one object differs between two revisions.
import { Annotation } from '../../api/keys.ts';
import { groupKindOf, type Manifest } from '../../api/object.ts';
import { fieldPath, sameJson } from '../crd/data/values.ts';
import { isObject, valueAt } from '../util/json.ts';
import { fieldChanges } from './fields.ts';
import type { FieldChange, ObjectChange } from './report.ts';

const HIDDEN = '(hidden)';
// It changes on every object with every upgrade.
const VERSION_MARK = fieldPath('metadata.annotations', Annotation.bundleVersion);
const PUBLIC_IN_SECRETS = /^(apiVersion|kind|type|immutable|metadata\.(name|namespace|labels))($|[.[])/;

type Rule = [path: string, forces: (old: unknown, next: unknown) => boolean];

const anyChange = (path: string): Rule => [path, (old, next) => !sameJson(old, next)];

/** The changes that the API server refuses and the controller makes by deleting the object first. */
const REPLACING = new Map<string, Rule[]>([
  [
    'Deployment.apps',
    [anyChange('spec.selector'), ['spec.strategy.type', (old, next) => old !== next && next === 'Recreate']],
  ],
  ['DaemonSet.apps', [anyChange('spec.selector')]],
  ['RoleBinding.rbac.authorization.k8s.io', [anyChange('roleRef.kind'), anyChange('roleRef.name')]],
  ['ClusterRoleBinding.rbac.authorization.k8s.io', [anyChange('roleRef.name')]],
  ['PriorityClass.scheduling.k8s.io', [anyChange('value'), anyChange('preemptionPolicy')]],
  ['Service', [['spec.clusterIP', (old, next) => !!next && old !== next]]],
]);

function hide(value: unknown, path: string): unknown {
  if (value === undefined || PUBLIC_IN_SECRETS.test(path)) return value;
  if (!isObject(value)) return HIDDEN;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, hide(item, fieldPath(path, key))]));
}

// By kind alone: a custom resource named Secret is likely to hold one too.
const isSecret = ({ kind }: Manifest): boolean => kind === 'Secret';

export const shownForm = (object: Manifest): Manifest => (isSecret(object) ? (hide(object, '') as Manifest) : object);

const shownChange = ({ path, old, new: next }: FieldChange): FieldChange => ({
  path,
  old: hide(old, path),
  new: hide(next, path),
});

export function compareObjects(old: Manifest, next: Manifest): Pick<ObjectChange, 'action' | 'why' | 'fields'> {
  const changes = fieldChanges(old, next).filter(({ path }) => path !== VERSION_MARK);
  if (changes.length === 0) return { action: 'unchanged' };
  const fields = isSecret(next) ? changes.map(shownChange) : changes;
  const at = (object: Manifest, path: string): unknown => valueAt(object, path.split('.'));
  const rule = REPLACING.get(groupKindOf(next))?.find(([path, forces]) => forces(at(old, path), at(next, path)));
  return rule
    ? { action: 'replaced', why: `${rule[0]} cannot be changed in place`, fields }
    : { action: 'changed', fields };
}
