// An object to convert. It remembers which fields were read, so that all the others can be reported.
import { LAST_APPLIED } from '../../api/keys.ts';
import { keyOf } from '../../api/object.ts';
import { Failure } from '../util/errors.ts';
import { isObject, valueAt, type JsonObject } from '../util/json.ts';

export interface MigrationNote {
  /** An error means that the object was not converted. */
  level: 'warning' | 'error';
  object: string;
  message: string;
}

/** The server's own records, which configure nothing. */
const BOOKKEEPING = [
  ...['uid', 'resourceVersion', 'generation', 'creationTimestamp', 'managedFields', 'selfLink'].map(
    (field) => `metadata.${field}`,
  ),
  ...['apiVersion', 'kind', 'status'],
];
const OLM_KEY = /^(olm\.|operators\.coreos\.com\/|operatorframework\.io\/)/;

const isText = (value: unknown): value is string => typeof value === 'string';
const isTexts = (value: unknown): value is string[] => Array.isArray(value) && value.every(isText);
const isTextMap = (value: unknown): value is Record<string, string> => isObject(value) && isTexts(Object.values(value));
const isInteger = (value: unknown): value is number => Number.isInteger(value);
const isFlag = (value: unknown): value is boolean => typeof value === 'boolean';

export class Source {
  readonly kind: string;
  readonly name: string;
  readonly namespace: string | undefined;
  readonly findings: MigrationNote[] = [];
  readonly #object: JsonObject;
  readonly #read = new Set([...BOOKKEEPING, 'metadata.name', 'metadata.namespace']);

  constructor(object: JsonObject & { kind: string }, defaultNamespace?: string) {
    const [name, namespace] = ['name', 'namespace'].map((field) => valueAt(object, ['metadata', field]));
    this.#object = object;
    this.kind = object.kind;
    this.name = isText(name) ? name : '';
    this.namespace = isText(namespace) && namespace ? namespace : defaultNamespace;
  }

  get title(): string {
    return `${this.kind} ${keyOf(this) || '(unnamed)'}`;
  }

  report(level: MigrationNote['level'], message: string): void {
    if (!this.findings.some((finding) => finding.message === message))
      this.findings.push({ level, object: this.title, message });
  }

  warn(message: string): void {
    this.report('warning', message);
  }

  /** The value at a dotted path, which from now on counts as converted. Null is absent. */
  take(path: string): unknown {
    this.#read.add(path);
    const steps = path.split('.');
    return valueAt(this.#objectAt(steps.slice(0, -1)), steps.slice(-1)) ?? undefined;
  }

  /** Empty text is absent. */
  text(path: string): string | undefined {
    return this.#typed(path, isText, 'text; put it in quotes') || undefined;
  }

  requiredText(path: string): string {
    const text = this.text(path);
    if (text === undefined) throw new Failure(`${path} is missing`);
    return text;
  }

  texts(path: string): string[] {
    return this.#typed(path, isTexts, 'a list of names; put numbers in quotes') ?? [];
  }

  integer(path: string): number | undefined {
    return this.#typed(path, isInteger, 'a whole number');
  }

  flag(path: string): boolean | undefined {
    return this.#typed(path, isFlag, 'true or false');
  }

  /** What `table` gives for the field's value. */
  choice<T>(path: string, table: Record<string, T>): T | undefined {
    const value = this.text(path);
    if (value === undefined) return undefined;
    if (Object.hasOwn(table, value)) return table[value];
    throw new Failure(`${path} is ${JSON.stringify(value)}, but must be one of ${Object.keys(table).join(', ')}`);
  }

  /** The labels and annotations to carry over: all but those that OLM keeps for itself. */
  userMetadata(): { labels?: Record<string, string>; annotations?: Record<string, string> } {
    const carried = (field: string): Record<string, string> | undefined => {
      const all = this.#typed(`metadata.${field}`, isTextMap, 'a map of text; put numbers and booleans in quotes');
      const entries = Object.entries(all ?? {}).filter(([key]) => key !== LAST_APPLIED);
      const own = entries.map(([key]) => key).filter((key) => OLM_KEY.test(key));
      if (own.length > 0) this.warn(`these ${field} are OLM's own, and are left out: ${own.sort().join(', ')}`);
      const kept = entries.filter(([key]) => !own.includes(key));
      return kept.length > 0 ? Object.fromEntries(kept) : undefined;
    };
    return { labels: carried('labels'), annotations: carried('annotations') };
  }

  /** Warns of every field that has not been read, and returns their paths. */
  reportUnread(): string[] {
    const unread = (value: unknown, path: string): string[] => {
      if (value === null || this.#read.has(path)) return [];
      const partlyRead = path === '' || [...this.#read].some((read) => read.startsWith(`${path}.`));
      if (!isObject(value) || !(partlyRead || path === 'metadata.annotations')) return [path];
      return Object.entries(value).flatMap(([key, child]) => {
        // In brackets, a key with dots cannot pass for a path that was read.
        const step = /^\w+$/.test(key) ? `${path && '.'}${key}` : `[${JSON.stringify(key)}]`;
        return key === LAST_APPLIED ? [] : unread(child, path + step);
      });
    };
    const paths = unread(this.#object, '').sort();
    if (paths.length > 0) this.warn(`left out, having no equivalent: ${paths.join(', ')}`);
    return paths;
  }

  #objectAt(steps: string[]): JsonObject {
    let object = this.#object;
    for (const [index, step] of steps.entries()) {
      const child = valueAt(object, [step]) ?? {};
      if (!isObject(child)) throw new Failure(`${steps.slice(0, index + 1).join('.')} must be an object`);
      object = child;
    }
    return object;
  }

  #typed<T>(path: string, fits: (value: unknown) => value is T, wanted: string): T | undefined {
    const value = this.take(path);
    if (value === undefined || fits(value)) return value;
    throw new Failure(`${path} must be ${wanted}`);
  }
}
