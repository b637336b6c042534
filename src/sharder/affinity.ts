import { combinationOf } from './api.ts';

interface Requirement {
  key: string;
  operator: string;
  values?: string[];
}

interface Term {
  matchExpressions?: Requirement[];
}

export interface Affinity {
  nodeAffinity?: { requiredDuringSchedulingIgnoredDuringExecution?: { nodeSelectorTerms?: Term[] | null } };
}

function termsOf(affinity: Affinity | undefined): Term[] {
  const terms = affinity?.nodeAffinity?.requiredDuringSchedulingIgnoredDuringExecution?.nodeSelectorTerms;
  return terms?.length ? terms : [{}];
}

const requires = ({ matchExpressions = [] }: Term, label: string, groups: string[]): boolean =>
  matchExpressions.some(
    ({ key, operator, values = [] }) =>
      key === label && operator === 'In' && combinationOf(values) === combinationOf(groups),
  );

export const isConfined = (affinity: Affinity | undefined, label: string, groups: string[]): boolean =>
  termsOf(affinity).every((term) => requires(term, label, groups));

/** Terms are alternatives, so each of them gets the requirement. Doing it twice changes nothing. */
export function confined(affinity: Affinity | undefined, label: string, groups: string[]): Affinity {
  const requirement = { key: label, operator: 'In', values: groups };
  const nodeSelectorTerms = termsOf(affinity).map((term) =>
    requires(term, label, groups)
      ? term
      : { ...term, matchExpressions: [...(term.matchExpressions ?? []), requirement] },
  );
  const required = { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms } };
  return { ...affinity, nodeAffinity: { ...affinity?.nodeAffinity, ...required } };
}
