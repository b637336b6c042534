import { unmetKubeVersion } from '../../resolve/dependencies.ts';
import { Failure } from '../../util/errors.ts';
import type { Check } from './check.ts';

export const minKubeVersion: Check = async ({ draft, facts }) => {
  const wanted = draft.requirements?.minKubeVersion;
  if (!wanted) return {};
  if (!facts.client) return { unchecked: [`whether the cluster runs Kubernetes ${wanted} or later`] };
  const unmet = unmetKubeVersion(wanted, await facts.serverVersion());
  const details = { code: 'KubeVersionTooOld', data: { minKubeVersion: wanted } } as const;
  return unmet ? { failures: [new Failure(`the bundle ${unmet}`, details)] } : {};
};
