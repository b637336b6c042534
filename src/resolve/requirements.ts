// The three dependency properties, read into one shape.
import { isObject, sortedJson, valueAt } from '../util/json.ts';
import { gvkOf } from './properties.ts';
import type { Range } from './range.ts';
import { parseSkipRange } from './skip-range.ts';
import type { Gvk, Property } from './types.ts';

export type Requirement = { failureMessage?: string } & (
  | { kind: 'package'; packageName: string; rangeText: string; range: Range }
  | { kind: 'gvk'; api: Gvk }
  | { kind: 'cel'; rule: string }
  | { kind: 'all' | 'any' | 'not'; parts: Requirement[] }
  | { kind: 'unreadable'; why: string }
);

const MAX_CONSTRAINT_LENGTH = 64 << 10;
const MAX_CONSTRAINT_DEPTH = 20;
const FORMS = ['package', 'gvk', 'cel', 'all', 'any', 'not'] as const;

const unreadable = (why: string): Requirement => ({ kind: 'unreadable', why });

function packageRequirement(value: unknown): Requirement {
  const packageName = valueAt(value, ['packageName']) ?? valueAt(value, ['name']);
  const rangeText = valueAt(value, ['versionRange']) ?? valueAt(value, ['version']) ?? '';
  if (typeof packageName !== 'string' || !packageName) return unreadable('a required package has no packageName');
  const range = typeof rangeText === 'string' && (rangeText ? parseSkipRange(rangeText) : () => true);
  if (range) return { kind: 'package', packageName, rangeText, range };
  return unreadable(
    `required package ${JSON.stringify(packageName)} has the invalid version range ${sortedJson(rangeText)}`,
  );
}

function gvkRequirement(value: unknown): Requirement {
  const api = gvkOf(value);
  return api ? { kind: 'gvk', api } : unreadable(`required API ${sortedJson(value)} needs a group, version and kind`);
}

function formOf(value: unknown, depth: number): Requirement {
  if (depth > MAX_CONSTRAINT_DEPTH) return unreadable(`a constraint is nested over ${MAX_CONSTRAINT_DEPTH} deep`);
  const [form, second] = FORMS.filter((name) => isObject(valueAt(value, [name])));
  if (!form || second) return unreadable(`a constraint needs exactly one of ${FORMS.join(', ')}`);
  const body = valueAt(value, [form]);
  if (form === 'package') return packageRequirement(body);
  if (form === 'gvk') return gvkRequirement(body);
  if (form === 'cel') {
    const rule = valueAt(body, ['rule']);
    return typeof rule === 'string' ? { kind: 'cel', rule } : unreadable('a cel constraint has no rule');
  }
  const parts = valueAt(body, ['constraints']);
  if (!Array.isArray(parts)) return unreadable(`"${form}" needs a list of constraints`);
  return { kind: form, parts: parts.map((part) => constraintOf(part, depth + 1)) };
}

function constraintOf(value: unknown, depth: number): Requirement {
  const failureMessage = valueAt(value, ['failureMessage']);
  return { ...formOf(value, depth), ...(typeof failureMessage === 'string' && { failureMessage }) };
}

export function requirementsOf(properties: readonly Property[]): Requirement[] {
  return properties.flatMap(({ type, value }) => {
    if (type === 'olm.package.required') return packageRequirement(value);
    if (type === 'olm.gvk.required') return gvkRequirement(value);
    if (type !== 'olm.constraint') return [];
    if (sortedJson(value).length <= MAX_CONSTRAINT_LENGTH) return constraintOf(value, 1);
    return unreadable(`a constraint is larger than the limit of ${MAX_CONSTRAINT_LENGTH >> 10} KiB`);
  });
}
