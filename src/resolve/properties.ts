import { valueAt } from '../util/json.ts';
import type { Gvk, Property } from './types.ts';

/** The API that a property's value names, if it names one. The core group may be left out. */
export function gvkOf(value: unknown): Gvk | undefined {
  const [group, version, kind] = ['group', 'version', 'kind'].map((key) => valueAt(value, [key]) ?? '');
  if (typeof group !== 'string' || typeof version !== 'string' || typeof kind !== 'string') return undefined;
  return version && kind ? { group, version, kind } : undefined;
}

export const sameGvk = (a: Gvk | undefined, b: Gvk): boolean =>
  a?.group === b.group && a.version === b.version && a.kind === b.kind;

export const providesApi = (properties: readonly Property[], api: Gvk): boolean =>
  properties.some(({ type, value }) => type === 'olm.gvk' && sameGvk(gvkOf(value), api));
