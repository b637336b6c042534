import { readFile } from 'node:fs/promises';
import type { RequestOptions } from 'node:https';
import type { KubeContext, UserEntry } from './kubeconfig.ts';

export interface Credentials {
  authorization?: string;
  ca?: string;
  cert?: string;
  key?: string;
}

/** Reads the current credentials. `afterRefusal` says that the server turned the last ones down. */
export type CredentialSource = (afterRefusal: boolean) => Promise<Credentials>;

async function pem(file?: string, data?: string): Promise<string | undefined> {
  if (data) return Buffer.from(data, 'base64').toString();
  return file ? readFile(file, 'utf8') : undefined;
}

async function authorizationOf({ token, tokenFile, username, password }: UserEntry): Promise<string | undefined> {
  if (tokenFile) return `Bearer ${(await readFile(tokenFile, 'utf8')).trim()}`;
  if (token) return `Bearer ${token}`;
  return username ? `Basic ${Buffer.from(`${username}:${password ?? ''}`).toString('base64')}` : undefined;
}

/** The client library costs some 20 MB, so only users of an auth plugin load it. */
async function pluginOf({ cluster, user }: KubeContext): Promise<() => Promise<Credentials>> {
  const { KubeConfig } = await import('@kubernetes/client-node/dist/config.js');
  const config = new KubeConfig();
  config.loadFromClusterAndUser(
    { name: 'cluster', server: cluster.server, caData: cluster['certificate-authority-data'], skipTLSVerify: false },
    { name: 'user', exec: user.exec, authProvider: user['auth-provider'] },
  );
  return async () => {
    const headers: Record<string, string> = {};
    const options: RequestOptions = { headers };
    await config.applyToHTTPSOptions(options);
    const text = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined);
    return { authorization: headers.Authorization, cert: text(options.cert), key: text(options.key) };
  };
}

export function credentialSource(target: KubeContext): CredentialSource {
  const { cluster, user } = target;
  let plugin: Promise<() => Promise<Credentials>> | undefined;
  return async (afterRefusal) => {
    // A plugin caches its token until it expires; only a new instance asks again.
    if ((user.exec ?? user['auth-provider']) && (afterRefusal || !plugin)) plugin = pluginOf(target);
    const issued = await (await plugin)?.();
    return {
      authorization: issued?.authorization ?? (await authorizationOf(user)),
      ca: await pem(cluster['certificate-authority'], cluster['certificate-authority-data']),
      cert: issued?.cert ?? (await pem(user['client-certificate'], user['client-certificate-data'])),
      key: issued?.key ?? (await pem(user['client-key'], user['client-key-data'])),
    };
  };
}
