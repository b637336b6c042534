import { setImmediate } from 'node:timers/promises';
import { isObject } from '../../util/json.ts';
import { fieldPath } from '../data/values.ts';
import { itemsOf, propertyOf, valuesOf } from '../types.ts';
import type { Schema, ValidationRule } from '../types.ts';
import { compile } from './compile.ts';
import type { Compiled } from './compile.ts';
import { fromJson } from './from-json.ts';
import { Interpreter } from './interpret.ts';
import { shapeOf } from './shape.ts';
import { EvaluationError, Optional, Unsupported } from './values.ts';
import type { Value } from './values.ts';

export interface RuleResults {
  violations: { path: string; message: string }[];
  unevaluated: { path: string; rule: string; why: string }[];
}

const MAX_STEPS_PER_OBJECT = 10_000_000;
const STEPS_BETWEEN_PAUSES = 50_000;

interface Place {
  schema: Schema;
  value: unknown;
  path: string;
}

interface Program {
  rule: ValidationRule;
  test: Compiled;
  message?: Compiled;
}

const programs = new WeakMap<Schema, Program[]>();

function programsOf(schema: Schema, isResource: boolean): Program[] {
  const known = programs.get(schema);
  if (known) return known;
  const shape = shapeOf(schema, '', isResource);
  const compiled = (schema['x-kubernetes-validations'] ?? []).map((rule) => ({
    rule,
    test: shape ? compile(rule, 'rule', shape) : { error: 'its schema has no type' },
    message: shape && rule.messageExpression ? compile(rule, 'messageExpression', shape) : undefined,
  }));
  programs.set(schema, compiled);
  return compiled;
}

function* placesWithRules(schema: Schema | undefined, value: unknown, path: string): Generator<Place> {
  if (!schema || value === null || value === undefined) return;
  if (schema['x-kubernetes-validations']?.length) yield { schema, value, path };
  if (Array.isArray(value)) {
    for (const [index, item] of value.entries()) yield* placesWithRules(itemsOf(schema), item, `${path}[${index}]`);
  } else if (isObject(value)) {
    for (const [key, item] of Object.entries(value)) {
      yield* placesWithRules(propertyOf(schema, key) ?? valuesOf(schema), item, fieldPath(path, key));
    }
  }
}

function messageOf({ rule, message }: Program, scope: Map<string, Value>): string {
  try {
    const text = message?.checked && new Interpreter().run(message.checked.root, scope);
    if (typeof text === 'string' && text.trim() && !text.trim().includes('\n')) return text.trim();
  } catch (error) {
    if (!(error instanceof EvaluationError || error instanceof Unsupported)) throw error;
  }
  return rule.message?.trim() || `failed rule: ${rule.rule.trim()}`;
}

type Occasion = 'create' | 'default';

async function evaluate(schema: Schema, value: unknown, occasion: Occasion): Promise<RuleResults> {
  const results: RuleResults = { violations: [], unevaluated: [] };
  let [steps, pausedAt] = [0, 0];
  for (const place of placesWithRules(schema, value, '')) {
    const { path } = place;
    let self: Value | undefined;
    for (const program of programsOf(place.schema, occasion === 'create' && place.schema === schema)) {
      const { rule, test } = program;
      if (occasion === 'create' && test.checked?.identifiers.has('oldSelf') && !rule.optionalOldSelf) continue;
      const interpreter = new Interpreter();
      try {
        if (!test.checked) throw new Unsupported(`it does not compile: ${test.error}`);
        if (steps > MAX_STEPS_PER_OBJECT)
          throw new Unsupported(`the object takes more than ${MAX_STEPS_PER_OBJECT} steps`);
        self ??= fromJson(place.value, place.schema);
        const optionals = occasion === 'create' ? [new Optional()] : [new Optional(self), new Optional()];
        const scope = (rule.optionalOldSelf ? optionals : [self])
          .map((oldSelf) => new Map(Object.entries({ self: self ?? null, oldSelf })))
          .find((variables) => interpreter.run(test.checked.root, variables) !== true);
        if (scope) {
          const field = `${path}${rule.fieldPath ?? ''}`.replace(/^\./, '');
          results.violations.push({ path: field, message: messageOf(program, scope) });
        }
      } catch (error) {
        if (error instanceof Unsupported) results.unevaluated.push({ path, rule: rule.rule, why: error.message });
        else if (error instanceof EvaluationError) {
          results.violations.push({
            path,
            message: `${error.message} evaluating rule: ${(rule.message || rule.rule).trim()}`,
          });
        } else throw error;
      }
      steps += interpreter.steps;
      if (steps - pausedAt > STEPS_BETWEEN_PAUSES) pausedAt = await setImmediate(steps);
    }
  }
  return results;
}

/**
 * Runs a schema's `x-kubernetes-validations` over a pruned and defaulted resource as the API server would on a
 * create, so rules that need `oldSelf` are skipped.
 */
export const evaluateRules = (schema: Schema, value: unknown): Promise<RuleResults> =>
  evaluate(schema, value, 'create');

/** The same for a node's default, which must also pass as an update that leaves it unchanged. */
export const evaluateDefault = (schema: Schema): Promise<RuleResults> => evaluate(schema, schema.default, 'default');
