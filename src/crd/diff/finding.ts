import { compareText, sortedJson } from '../../util/json.ts';

/** What a change can do to the objects that are stored. */
type Effect =
  | 'none'
  | 'invalidates'
  | 'prunes'
  | 'defaults'
  /** Not even the objects can tell. */
  | 'unknown'
  /** The API server would not accept the new CRD. */
  | 'refused';

export interface Change {
  level: 'error' | 'warning';
  check: string;
  message: string;
  effect: Effect;
}

export interface CrdFinding extends Change {
  crd: string;
  /** The version whose objects are concerned; absent if the finding is about the whole CRD. */
  version?: string;
  /** Set if the finding compares two versions of the new CRD: the one that objects are converted to. */
  toVersion?: string;
  /** Such as `^.spec.ports.items.name`. */
  path?: string;
}

export const error = (check: string, message: string, effect: Effect = 'invalidates'): Change => ({
  level: 'error',
  check,
  message,
  effect,
});

export const warning = (check: string, message: string, effect: Effect = 'none'): Change => ({
  level: 'warning',
  check,
  message,
  effect,
});

export const isError = ({ level }: Change): boolean => level === 'error';

export const shortened = (text: string, length = 200): string =>
  text.length > length ? `${text.slice(0, length).replace(/[\ud800-\udbff]$/, '')}...` : text;

/** A value of a schema, short enough for one line. */
export const shown = (value: unknown): string => shortened(sortedJson(value));

export const listed = (values: Iterable<unknown>): string => shortened([...values].map(sortedJson).sort().join(', '));

function sortKey({ crd, level, version = '', toVersion = '', path = '', check, message }: CrdFinding): string {
  return [crd, level, toVersion && 'pair', version, toVersion, path, check, message].join('\0');
}

/** By CRD; then errors first; then the whole CRD, each version and pairs of versions; then by path and check. */
export const sortFindings = (findings: readonly CrdFinding[]): CrdFinding[] =>
  findings
    .map((finding) => ({ finding, key: sortKey(finding) }))
    .sort((a, b) => compareText(a.key, b.key))
    .map(({ finding }) => finding);
