// How one object differs between two revisions.
import { Annotation } from '../../api/keys.ts';
import type { Manifest } from '../../api/object.ts';
import { fieldPath } from '../crd/data/values.ts';
import { immutableChanges } from '../rollout/apply/replacing.ts';
import { isObject } from '../util/json.ts';
import { fieldChanges } from './fields.ts';
import type { FieldChange, ObjectChange } from './report.ts';

const HIDDEN = '(hidden)';
// It changes on every object with every upgrade.
const VERSION_MARK = fieldPath('metadata.annotations', Annotation.bundleVersion);
const PUBLIC_IN_SECRETS = /^(apiVersion|kind|type|immutable|metadata\.(name|namespace|labels))($|[.[])/;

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
  const [immutable] = immutableChanges(old, next);
  return immutable
    ? { action: 'replaced', why: `${immutable} cannot be changed in place`, fields }
    : { action: 'changed', fields };
}
