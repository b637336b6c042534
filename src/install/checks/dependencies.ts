import { describeUnmet, providedApis, unmetDependencies } from '../../resolve/dependencies.ts';
import { Failure } from '../../util/errors.ts';
import { dependenciesIn } from '../requirements.ts';
import type { CheckInput, CheckResult } from './check.ts';

export async function dependencies({ draft, facts }: Pick<CheckInput, 'draft' | 'facts'>): Promise<CheckResult> {
  const { requirements, properties } = draft;
  if (!requirements) return {};
  const needed = properties ? dependenciesIn(properties) : requirements.dependencies;
  if (needed.length === 0) return {};
  const unmet = await unmetDependencies(needed, {
    installed: await facts.installedBundles(),
    serves: async (group, version, kind) => !!(await facts.findApi(group ? `${group}/${version}` : version, kind)),
    shipped: providedApis(requirements.shipped),
  });
  if (unmet.length === 0) return {};
  const message = `the bundle ${await describeUnmet(unmet, facts.providersOf)}. Install what is missing, and this extension goes on by itself`;
  return facts.client
    ? { failures: [new Failure(message, { code: 'DependenciesUnmet' })] }
    : { unchecked: [`going by the input alone, ${message}`] };
}
