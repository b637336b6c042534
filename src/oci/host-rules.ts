// Applies the host's registries.conf and policy.json. A file that cannot be read stops pulls; it is never skipped.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { Failure, messageOf } from '../util/errors.ts';
import type { Source } from './client.ts';
import { pathsIn, readTextIfPresent, sharedFor } from './host-files.ts';
import { readRules, sourcesFor, type RegistryRule } from './mirrors.ts';
import { REREAD_MS, type RegistryOptions } from './options.ts';
import { objectionOf, readPolicy, type Policy } from './policy.ts';
import type { Reference } from './reference.ts';

const SYSTEM_DIR = '/etc/containers';

/** The user's own directory comes last, and wins. */
const configDirs = ({ HOME }: NodeJS.ProcessEnv): string[] =>
  HOME ? [SYSTEM_DIR, join(HOME, '.config/containers')] : [SYSTEM_DIR];

const invalid = (path: string, error: unknown): Failure =>
  new Failure(`${path} is invalid: ${messageOf(error).split('\n')[0]}`);

function registryFiles({ registriesConf, env = process.env }: RegistryOptions): string[] {
  const chosen = registriesConf ?? (env.CONTAINERS_REGISTRIES_CONF || env.REGISTRIES_CONFIG_PATH);
  const candidates = chosen ? [chosen] : configDirs(env).map((dir) => join(dir, 'registries.conf'));
  const used = candidates.slice(Math.max(0, candidates.findLastIndex(existsSync)));
  const dropIns = used.flatMap((path) => pathsIn(`${path}.d`)).filter((path) => path.endsWith('.conf'));
  return [...used.slice(0, 1), ...dropIns];
}

async function loadRules(options: RegistryOptions): Promise<RegistryRule[]> {
  const rules: RegistryRule[] = [];
  for (const path of registryFiles(options)) {
    const text = readTextIfPresent(path) ?? '';
    if (!/^[ \t]*[^#\s]/m.test(text)) continue;
    const { parse } = await import('smol-toml');
    try {
      rules.push(...readRules(parse(text)));
    } catch (error) {
      throw invalid(path, error);
    }
  }
  return rules;
}

function loadPolicy({ policyFile, env = process.env }: RegistryOptions): { path: string; policy: Policy } | undefined {
  const chosen = policyFile ?? env.CONTAINERS_POLICY_JSON;
  for (const path of chosen
    ? [chosen]
    : configDirs(env)
        .map((dir) => join(dir, 'policy.json'))
        .reverse()) {
    const text = readTextIfPresent(path);
    if (text === undefined) continue;
    try {
      return { path, policy: readPolicy(JSON.parse(text)) };
    } catch (error) {
      throw invalid(path, error);
    }
  }
  return undefined;
}

/** Gives the places that an image may be pulled from, in order, or fails if the host forbids the pull. */
export function hostRules(options: RegistryOptions): (reference: Reference) => Promise<Source[]> {
  const rules = sharedFor(options.rereadMs ?? REREAD_MS, () => loadRules(options));
  const policy = sharedFor(options.rereadMs ?? REREAD_MS, () => loadPolicy(options));
  return async (reference) => {
    const found = policy();
    const objection = found && objectionOf(found.policy, reference);
    if (objection) throw new Failure(`the signature policy ${found.path} ${objection}`);
    return sourcesFor(await rules(), reference);
  };
}
