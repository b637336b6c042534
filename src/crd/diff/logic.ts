// Propositional formulas, and a bounded search for a way to make one true.
import type { Effort } from './pattern-inclusion.ts';

/** A string is a variable. */
export type Formula = boolean | string | { op: 'and' | 'or' | 'exactlyOne' | 'not'; terms: Formula[] };

export const and = (terms: Formula[]): Formula => ({ op: 'and', terms });
export const or = (terms: Formula[]): Formula => ({ op: 'or', terms });
export const exactlyOne = (terms: Formula[]): Formula => ({ op: 'exactlyOne', terms });
export const not = (term: Formula): Formula => ({ op: 'not', terms: [term] });
export const implies = (premise: Formula, conclusion: Formula): Formula => or([not(premise), conclusion]);

/** What is left of a formula once one variable has a value. No constant survives inside it. */
function simplify(formula: Formula, variable: string, value: boolean, effort: Effort): Formula {
  effort.left--;
  if (typeof formula !== 'object') return formula === variable ? value : formula;
  const terms = formula.terms.map((term) => simplify(term, variable, value, effort));
  const open = terms.filter((term) => typeof term !== 'boolean');
  const trueCount = terms.filter((term) => term === true).length;
  switch (formula.op) {
    case 'and':
      return !terms.includes(false) && (open.length === 0 || and(open));
    case 'or':
      return trueCount > 0 || (open.length > 0 && or(open));
    case 'not':
      return open[0] === undefined ? trueCount === 0 : not(open[0]);
    case 'exactlyOne':
      if (trueCount > 1 || open.length === 0) return trueCount === 1;
      return trueCount === 1 ? not(or(open)) : exactlyOne(open);
  }
}

const firstVariable = (formula: Formula | undefined): string =>
  typeof formula === 'object' ? firstVariable(formula.terms[0]) : String(formula);

/** True also when the effort runs out before the search has ruled it out. */
export function maybeSatisfiable(formula: Formula, effort: Effort): boolean {
  const pending = [simplify(formula, '', false, effort)];
  for (let next; (next = pending.pop()) !== undefined;) {
    if (next === false) continue;
    if (next === true || effort.left < 0) return true;
    const variable = firstVariable(next);
    pending.push(simplify(next, variable, false, effort), simplify(next, variable, true, effort));
  }
  return false;
}
