import { messageOf } from '../../util/errors.ts';
import { compareText } from '../../util/json.ts';
import { patternsFor } from '../data/patterns.ts';
import { sameJson } from '../data/values.ts';
import { valuesOf } from '../types.ts';
import type { Crd, Schema } from '../types.ts';
import { budgetErrors } from './budget.ts';
import type { CostError } from './budget.ts';
import { checkDefaults } from './defaults.ts';
import { definitionFaults } from './definition.ts';
import { isReadStrictly, isUnreadable, keywordFaults, statusFaults, unknownKeywords } from './keywords.ts';
import { lineageOf, nodesOf, treeOf } from './nodes.ts';
import type { Fault, Node } from './nodes.ts';
import { ruleFieldFaults } from './rule-fields.ts';
import { compileRules } from './rules.ts';
import { structureFaults } from './structure.ts';

interface LimitError {
  path: string;
  type: 'string' | 'list' | 'map';
}

export interface Findings {
  structuralErrors: Fault[];
  /** The one kind that the API server does not refuse. */
  limitErrors: LimitError[];
  costErrors: CostError[];
  compileErrors: Fault[];
  /** Faults of the linter, not of the CRD. */
  internalErrors: Fault[];
  /** What could not be checked, and what the API server would silently drop. */
  notes: Fault[];
}

function missingLimit({ schema, path, inJunctor }: Node): LimitError[] {
  if (inJunctor) return [];
  if (schema.type === 'string' && schema.maxLength === undefined) return [{ path, type: 'string' }];
  if (schema.type === 'array' && schema.maxItems === undefined) return [{ path, type: 'list' }];
  return valuesOf(schema) && schema.maxProperties === undefined ? [{ path, type: 'map' }] : [];
}

/** As in the API server, structure, defaults and rules are stages: each runs only if the one before passed. */
async function lintSchema(root: Node, hasStatus: boolean): Promise<Partial<Findings>> {
  const nodes = nodesOf(root);
  const flawed = new Set<Node>();
  const misused = nodes.flatMap((node) => {
    const faults = [...keywordFaults(node), ...ruleFieldFaults(node)];
    if (faults.length > 0) for (const holder of lineageOf(node)) flawed.add(holder);
    return faults;
  });
  const dropped = nodes.filter((node) => !isReadStrictly(node)).flatMap(unknownKeywords);
  const findings = (stageFaults: Fault[], notes: Fault[] = []): Partial<Findings> => ({
    notes: [...dropped, ...notes],
    limitErrors: nodes.flatMap(missingLimit),
    structuralErrors: [
      ...(hasStatus ? statusFaults(root) : []),
      ...stageFaults,
      ...misused,
      ...nodes.filter(isReadStrictly).flatMap(unknownKeywords),
    ],
  });

  if (nodes.some(isUnreadable)) return findings([]);
  const structure = structureFaults(root, await patternsFor(root.schema));
  if (structure.length > 0) return findings(structure.sort((a, b) => compareText(a.path, b.path)));
  const { faults, notes } = await checkDefaults(nodes);
  if (faults.length > 0) return findings(faults, notes);

  const compiled = nodes.filter((node) => !flawed.has(node)).map(compileRules);
  const costErrors = budgetErrors(
    compiled.flatMap(({ priced }) => priced),
    root.path,
  );
  return { ...findings([], notes), costErrors, compileErrors: compiled.flatMap(({ faults }) => faults) };
}

/** Versions that all share one schema are checked once, under the path that the API server then uses. */
function schemasOf({ spec: { versions } }: Crd): { schema?: Schema; path: string; hasStatus: boolean }[] {
  const all = versions.map(({ schema, subresources }, index) => ({
    schema: schema?.openAPIV3Schema,
    path: `spec.versions[${index}].schema.openAPIV3Schema`,
    hasStatus: !!subresources?.status,
  }));
  const schema = all[0]?.schema;
  if (!all.every((version) => sameJson(version.schema, schema))) return all;
  return [{ schema, path: 'spec.validation.openAPIV3Schema', hasStatus: all.some(({ hasStatus }) => hasStatus) }];
}

export async function lintCrd(crd: Crd): Promise<Findings> {
  const parts: Partial<Findings>[] = [{ structuralErrors: definitionFaults(crd) }];
  for (const { schema, path, hasStatus } of schemasOf(crd)) {
    try {
      if (schema) parts.push(await lintSchema(treeOf(schema, path), hasStatus));
    } catch (error) {
      parts.push({ internalErrors: [{ path, message: messageOf(error) }] });
    }
  }
  return {
    structuralErrors: parts.flatMap((part) => part.structuralErrors ?? []),
    limitErrors: parts.flatMap((part) => part.limitErrors ?? []),
    costErrors: parts.flatMap((part) => part.costErrors ?? []),
    compileErrors: parts.flatMap((part) => part.compileErrors ?? []),
    internalErrors: parts.flatMap((part) => part.internalErrors ?? []),
    notes: parts.flatMap((part) => part.notes ?? []),
  };
}
