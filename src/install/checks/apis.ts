import { isOptional } from '../../revision/phases.ts';
import { Failure } from '../../util/errors.ts';
import type { Check } from './check.ts';

export const apis: Check = ({ facts: { client, placeOf }, objects = [] }) => {
  if (!placeOf || objects.length === 0) return {};
  if (!client) return { unchecked: ['whether the cluster serves every kind'] };
  const failures = objects
    .filter((object) => placeOf(object).kind === 'unserved' && !isOptional(object))
    .map(({ apiVersion, kind }) => `the cluster does not serve ${kind} (${apiVersion}); install whatever provides it`)
    .map((message) => new Failure(message, { code: 'ApiNotServed' }));
  return { failures };
};
