// Findings as lines. Those for limits, cost and compilation are celvet's, so that scripts written for it still match.
import type { CostError } from './budget.ts';
import type { Findings } from './lint.ts';

const LIMIT_KEYWORDS = { string: 'maxLength', list: 'maxItems', map: 'maxProperties' };

function costLines({ path, cost, limit, factor, fix, contributors }: CostError, humanReadable: boolean): string[] {
  const subject = contributors ? `sum of all expressions in "${path}"` : `expression at "${path}"`;
  const excess = humanReadable
    ? `exceeded budget by factor of ${factor}`
    : `has cost of ${cost} which exceeds cost limit of ${limit}`;
  const remedies = fix.map(({ path, keyword, value }) => `  fix: set ${keyword} to ${value} or less at "${path}"`);
  return [
    `${subject} ${excess}`,
    ...(contributors ?? []).map(({ path, cost }) => `  "${path}" costs ${cost}`),
    ...(remedies.length > 0
      ? remedies
      : ['  no bound fixes this: simplify the rules, or avoid values of unknown size such as string(n)']),
  ];
}

export const linesOf = (findings: Findings, humanReadable: boolean): string[] => [
  ...findings.structuralErrors.map(({ path, message }) => `schema at "${path}" is invalid: ${message}`),
  ...findings.limitErrors.map(({ path, type }) => `${type} "${path}" missing ${LIMIT_KEYWORDS[type]}`),
  ...findings.costErrors.flatMap((error) => costLines(error, humanReadable)),
  ...findings.compileErrors.map(({ path, message }) => `expression at "${path}" has compilation error: ${message}`),
  ...findings.internalErrors.map(({ path, message }) => `internal error at "${path}": ${message}`),
];
