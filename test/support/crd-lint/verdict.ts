// The linter's findings and the API server's answer to a dry run, in one form.
import type { Findings } from '../../../src/crd/lint/lint.ts';
import { hasCode } from '../../../src/kube/api-error.ts';
import type { Client } from '../../../src/kube/client.ts';

export const CRDS = '/apis/apiextensions.k8s.io/v1/customresourcedefinitions';

const CAUSE =
  /(?:is invalid: \[?|, )(?=(?:spec|metadata|status)\.[^:,]*: (?:Invalid|Required|Forb|Unsupp|Dupl|Internal|Too))/;
const COMPILE =
  /compil(ation|e error)|must evaluate to|instantiation failed|oldSelf cannot be used|if oldSelf is not used|error (constructing|getting) .*type|failed to construct type/;

/** Why the API server refuses the CRD, one cause each; none if it accepts. */
export async function dryRun(client: Client, crd: object): Promise<string[]> {
  try {
    await client.requestBytes('POST', CRDS, { body: crd, query: { dryRun: 'All', fieldValidation: 'Strict' } });
    return [];
  } catch (error) {
    if (!hasCode(error, 400, 422)) throw error;
    return error.httpStatus === 400 ? [error.message] : error.message.split(CAUSE).slice(1);
  }
}

const pathOf = (cause: string) => cause.slice(0, cause.indexOf(': '));
const ruleOf = (path: string) => path.replace(/\.(rule|optionalOldSelf)$/, '');
const distinct = (texts: string[]) => [...new Set(texts)].sort();

export function serverVerdict(causes: string[]) {
  const costs = causes.filter((cause) => /exceeds budget|contributed to estimated/.test(cause));
  const compiles = causes.filter((cause) => COMPILE.test(cause));
  const factorOf = (cause: string) => /factor of (more than 100x|[\d.]+x)/.exec(cause)?.[1] ?? 'contributes';
  return {
    structural: causes.length > costs.length + compiles.length,
    compile: distinct(compiles.map(pathOf).map(ruleOf)),
    cost: distinct(costs.map((cause) => `${pathOf(cause)} ${factorOf(cause)}`)),
  };
}

export const lintVerdict = ({ structuralErrors, compileErrors, costErrors, internalErrors }: Findings) => ({
  structural: structuralErrors.length > 0,
  compile: distinct([...compileErrors, ...internalErrors].map(({ path }) => ruleOf(path))),
  cost: distinct(
    costErrors.flatMap(({ path, factor, contributors = [] }) => [
      `${path} ${factor}`,
      ...contributors.map((contributor) => `${contributor.path} contributes`),
    ]),
  ),
});
