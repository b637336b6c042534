import { API_VERSION } from './keys.ts';

const resource = <Kind extends string>(kind: Kind) =>
  ({ apiVersion: API_VERSION, kind, plural: `${kind.toLowerCase()}s`, namespaced: false }) as const;

export const EXTENSIONS = resource('ClusterExtension');
export const CATALOGS = resource('ClusterCatalog');
export const REVISIONS = resource('ClusterObjectSet');
