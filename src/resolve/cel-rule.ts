// Evaluates the CEL rule of an `olm.constraint`. The library only parses: its own evaluator has no cost limit,
// and matches patterns by backtracking.
import { Environment, type ASTNode } from '@marcbachmann/cel-js';
import { messageOf } from '../util/errors.ts';
import { sortedJson } from '../util/json.ts';
import { asBoolean, asMap, asText, FUNCTIONS, itemsOf, RuleError, select, type RuleFunction } from './cel-functions.ts';
import type { Property } from './types.ts';

const MAX_STEPS = 1_000_000;
const MAX_PATTERN_LENGTH = 256;
const MAX_PATTERN_PROGRAM = 2000;
const CHARACTERS_PER_STEP = 8;
const STEPS_PER_ERROR = 50;

const parser = new Environment({ unlistedVariablesAreDyn: true, limits: { maxAstNodes: 2000, maxDepth: 50 } });

interface Scope {
  name: string;
  value: unknown;
  outer?: Scope;
}

/** Shared by all the rules of one check, so that many rules cost no more than one. */
export interface Budget {
  spent: number;
}

interface Run {
  budget: Budget;
  matches?: RuleFunction;
}

function spend({ budget }: Run, steps: number): void {
  budget.spent += steps;
  // Not a RuleError, which `||` would swallow.
  if (budget.spent > MAX_STEPS) throw new Error(`it takes more than the limit of ${MAX_STEPS} steps`);
}

/** Paying for every value handled also keeps a rule from building a huge one. */
function paidFor<T>(run: Run, value: T): T {
  const text = typeof value === 'string' ? value : sortedJson(value);
  spend(run, text.length / CHARACTERS_PER_STEP);
  return value;
}

/** Whether any test gives `decisive`. As in CEL, that outweighs errors in the others. */
function anyIs<T>(run: Run, decisive: boolean, items: readonly T[], test: (item: T) => unknown): boolean {
  let failure: RuleError | undefined;
  for (const item of items) {
    try {
      if (asBoolean(test(item)) === decisive) return true;
    } catch (error) {
      if (!(error instanceof RuleError)) throw error;
      spend(run, STEPS_PER_ERROR);
      failure ??= error;
    }
  }
  if (failure) throw failure;
  return false;
}

type Macro = (run: Run, items: unknown[], body: (item: unknown) => unknown) => unknown;

const MACROS = new Map<string, Macro>([
  ['exists', (run, items, body) => anyIs(run, true, items, body)],
  ['all', (run, items, body) => !anyIs(run, false, items, body)],
  ['exists_one', (_run, items, body) => items.filter((item) => asBoolean(body(item))).length === 1],
  ['filter', (_run, items, body) => items.filter((item) => asBoolean(body(item)))],
  ['map', (run, items, body) => items.map((item) => paidFor(run, body(item)))],
]);

function call(run: Run, scope: Scope, name: string, args: readonly ASTNode[]): unknown {
  const [first, variable, body] = args;
  if (name === 'has' && first?.op === '.' && args.length === 1) {
    return Object.hasOwn(asMap(evaluate(run, scope, first.args[0])), first.args[1]);
  }
  const macro = MACROS.get(name);
  if (macro && first && variable?.op === 'id' && body && args.length === 3) {
    const items = itemsOf(evaluate(run, scope, first));
    spend(run, items.length);
    return macro(run, items, (value) => evaluate(run, { name: variable.args, value, outer: scope }, body));
  }
  const apply = name === 'matches' ? run.matches : FUNCTIONS.get(name);
  if (apply?.length !== args.length) throw new Error(`"${name}" with ${args.length} operands is not supported`);
  return apply(...args.map((arg) => paidFor(run, evaluate(run, scope, arg))));
}

function evaluate(run: Run, scope: Scope, node: ASTNode): unknown {
  spend(run, 1);
  const valueOf = (child: ASTNode): unknown => evaluate(run, scope, child);
  switch (node.op) {
    case 'value':
      if (node.args instanceof Uint8Array) throw new Error('bytes are not supported');
      return typeof node.args === 'bigint' || (node.args && typeof node.args === 'object')
        ? Number(node.args)
        : node.args;
    case 'id':
      for (let at: Scope | undefined = scope; at; at = at.outer) if (at.name === node.args) return at.value;
      throw new Error(`"${node.args}" is not defined; a rule sees only "properties"`);
    case '.':
      return select(valueOf(node.args[0]), node.args[1]);
    case 'list':
      return node.args.map((item) => paidFor(run, valueOf(item)));
    case 'map':
      return Object.fromEntries(node.args.map(([key, item]) => [asText(valueOf(key)), paidFor(run, valueOf(item))]));
    case '?:':
      return valueOf(asBoolean(valueOf(node.args[0])) ? node.args[1] : node.args[2]);
    case '||':
      return anyIs(run, true, node.args, valueOf);
    case '&&':
      return !anyIs(run, false, node.args, valueOf);
    case 'call':
      return call(run, scope, node.args[0], node.args[1]);
    case 'rcall':
      return call(run, scope, node.args[0], [node.args[1], ...node.args[2]]);
    case '!_':
    case '-_':
      return call(run, scope, node.op, [node.args]);
    case '.?':
      throw new Error('optional fields are not supported');
    default:
      return call(run, scope, node.op, node.args);
  }
}

async function linearMatcher(run: Run): Promise<RuleFunction> {
  const { RE2JS } = await import('re2js');
  const compiled = new Map<string, InstanceType<typeof RE2JS>>();
  return (text, pattern) => {
    const source = asText(pattern);
    if (source.length > MAX_PATTERN_LENGTH) throw new Error(`a pattern is over ${MAX_PATTERN_LENGTH} characters`);
    const expression = compiled.get(source) ?? RE2JS.compile(source);
    const size = expression.programSize();
    if (size > MAX_PATTERN_PROGRAM) throw new Error('a pattern repeats too much');
    if (!compiled.has(source)) spend(run, MAX_PATTERN_PROGRAM);
    compiled.set(source, expression);
    spend(run, (size * asText(text).length) / CHARACTERS_PER_STEP);
    return expression.matcher(asText(text)).find();
  };
}

/** Whether the rule holds for any of the bundles, or else why that cannot be told. */
export async function holdsForAny(
  rule: string,
  bundles: readonly (readonly Property[])[],
  budget: Budget,
): Promise<boolean | { error: string }> {
  try {
    const { ast } = parser.parse(rule);
    const run: Run = { budget };
    if (rule.includes('matches')) run.matches = await linearMatcher(run);
    return anyIs(run, true, bundles, (value) => evaluate(run, { name: 'properties', value }, ast));
  } catch (error) {
    return { error: messageOf(error).split('\n')[0] ?? '' };
  }
}
