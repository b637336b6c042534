// What the command line uses: the logins of Podman, skopeo and Docker, and plain HTTP on loopback.
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { codeOf, Failure, messageOf } from '../util/errors.ts';
import { homeDir } from '../util/home.ts';
import { isObject, valueAt } from '../util/json.ts';
import { parseAuthFile, readAuths, registryKey, type Credential, type Credentials } from './credentials.ts';
import { readIfPresent } from './host-files.ts';
import type { RegistryOptions } from './options.ts';

interface Logins {
  credentials: Credentials;
  /** Credential helpers by host; the empty key serves every other host. */
  helpers: Map<string, unknown>;
}

/** Later files win. */
function authFiles(env: NodeJS.ProcessEnv): string[] {
  if (env.REGISTRY_AUTH_FILE) return [env.REGISTRY_AUTH_FILE];
  const home = env.HOME || homeDir();
  return [
    join(env.DOCKER_CONFIG || join(home, '.docker'), 'config.json'),
    join(env.XDG_CONFIG_HOME || join(home, '.config'), 'containers/auth.json'),
    ...(env.XDG_RUNTIME_DIR ? [join(env.XDG_RUNTIME_DIR, 'containers/auth.json')] : []),
  ];
}

function readLogins(env: NodeJS.ProcessEnv): Logins {
  const credentials = new Map<string, Credential>();
  const helpers = new Map<string, unknown>();
  for (const path of authFiles(env)) {
    const bytes = readIfPresent(path);
    if (!bytes?.length) continue;
    try {
      const config = parseAuthFile(bytes);
      const { auths = {}, credsStore, credHelpers } = isObject(config) ? config : ({} as Record<string, unknown>);
      for (const [key, credential] of readAuths(auths)) credentials.set(key, credential);
      if (credsStore) helpers.set('', credsStore);
      for (const [host, helper] of Object.entries(isObject(credHelpers) ? credHelpers : {})) {
        helpers.set(registryKey(host), helper);
        credentials.delete(registryKey(host));
      }
    } catch (error) {
      throw new Failure(`cannot read the logins in ${path}: ${messageOf(error)}`);
    }
  }
  return { credentials, helpers };
}

/** A helper that fails has no login for the host, and the image may still be public. */
async function askHelper(name: unknown, host: string, env: NodeJS.ProcessEnv): Promise<Credential | undefined> {
  if (typeof name !== 'string' || !/^[\w.-]+$/.test(name)) return undefined;
  const program = `docker-credential-${name}`;
  const output = await new Promise<Buffer | undefined>((resolve, reject) => {
    const child = execFile(program, ['get'], { env, encoding: 'buffer', timeout: 60_000 }, (error, stdout) => {
      if (codeOf(error) === 'ENOENT') reject(new Failure(`the credential helper ${program} is not on PATH`));
      else resolve(error ? undefined : stdout);
    });
    child.stdin?.on('error', () => undefined).end(host === 'docker.io' ? 'https://index.docker.io/v1/' : host);
  });
  if (!output?.toString().trimStart().startsWith('{')) return undefined;
  const [username, password] = ['Username', 'Secret'].map((field) => valueAt(parseAuthFile(output), [field]));
  if (typeof username !== 'string' || typeof password !== 'string' || !password) return undefined;
  return username === '<token>' ? { username, password: '', identityToken: password } : { username, password };
}

/** Nothing is read or run until a registry asks for a login. */
export function userOptions(env: NodeJS.ProcessEnv = process.env): RegistryOptions {
  let logins: Logins | undefined;
  const read = (): Logins => (logins ??= readLogins(env));
  const answers = new Map<string, Promise<Credential | undefined>>();
  return {
    env,
    plainHttpOnLoopback: true,
    credentials: () => read().credentials,
    credentialHelper(host) {
      const key = registryKey(host);
      const answer = answers.get(key) ?? askHelper(read().helpers.get(key) ?? read().helpers.get(''), key, env);
      answers.set(key, answer);
      return answer;
    },
  };
}
