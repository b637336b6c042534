import { Failure } from '../util/errors.ts';
import { GROUP } from './api.ts';

export interface Settings {
  tenantLabel: string;
  nodeGroupLabel: string;
  groupsPerShard: number;
  /** Where the sharder itself runs. */
  namespace: string;
}

const MAX_GROUPS_PER_SHARD = 16;
const DNS_LABEL = '[a-z0-9]([-a-z0-9]*[a-z0-9])?';
const LABEL_KEY = new RegExp(
  `^((?=[^/]{1,253}/)${DNS_LABEL}(\\.${DNS_LABEL})*/)?[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?$`,
);

export function settingsFrom(env: NodeJS.ProcessEnv): Settings {
  function read(name: string, fallback: string, isValid: (text: string) => boolean, wanted: string): string {
    const value = env[name] ?? fallback;
    if (!isValid(value)) throw new Failure(`${name} must be ${wanted}, not ${JSON.stringify(value)}`);
    return value;
  }
  const label = (name: string, fallback: string): string =>
    read(name, fallback, (text) => LABEL_KEY.test(text), `a label key such as ${fallback}`);
  const isSize = (text: string): boolean => /^[1-9]\d*$/.test(text) && Number(text) <= MAX_GROUPS_PER_SHARD;
  const isNamespace = (text: string): boolean => new RegExp(`^${DNS_LABEL}$`).test(text);
  return {
    tenantLabel: label('TENANT_LABEL', `${GROUP}/tenant`),
    nodeGroupLabel: label('NODE_GROUP_LABEL', `${GROUP}/node-group`),
    groupsPerShard: Number(read('GROUPS_PER_SHARD', '2', isSize, `a whole number from 1 to ${MAX_GROUPS_PER_SHARD}`)),
    namespace: read('POD_NAMESPACE', '', isNamespace, "the name of the sharder's namespace"),
  };
}
