// The cluster's credentials, made afresh for each start.
import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { issueServingCert } from '../certs/issue.ts';
import { writeWhole } from './directory.ts';
import { LOOPBACK } from './loopback.ts';

/** Each part has a user of its own, so that the audit log tells them apart. */
export const User = {
  admin: 'admin',
  davit: 'davit',
  controllers: 'system:kube-controller-manager',
  node: 'simulated-node',
} as const;
export type UserName = (typeof User)[keyof typeof User];

export interface Access {
  files: Record<'ca' | 'cert' | 'key' | 'accountKey' | 'tokens', string>;
  kubeconfigOf(user: UserName): string;
  kubeconfigText(token: string): string;
}

const YEAR_SECONDS = 365 * 24 * 3600;

export async function createAccess(dir: string, port: number): Promise<Access> {
  const tls = await issueServingCert({ dnsNames: ['localhost'], ips: [LOOPBACK], lifetimeSeconds: YEAR_SECONDS });
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const tokens = Object.values(User).map((user) => ({ user, token: randomBytes(24).toString('hex') }));
  const save = async (name: string, content: string | Buffer): Promise<string> => {
    await writeFile(join(dir, name), content, { mode: 0o600 });
    return join(dir, name);
  };
  const access: Access = {
    files: {
      ca: await save('ca.crt', tls.caPem),
      cert: await save('apiserver.crt', tls.certPem),
      key: await save('apiserver.key', tls.keyPem),
      accountKey: await save('accounts.key', privateKey.export({ type: 'sec1', format: 'pem' })),
      tokens: await save(
        'tokens.csv',
        tokens.map(({ user, token }) => `${token},${user},${user},system:masters\n`).join(''),
      ),
    },
    kubeconfigOf: (user) => join(dir, `${user}.kubeconfig`),
    kubeconfigText: (token) => {
      const name = 'davit-sandbox';
      const cluster = { server: `https://${LOOPBACK}:${port}`, 'certificate-authority-data': btoa(tls.caPem) };
      return JSON.stringify({
        apiVersion: 'v1',
        kind: 'Config',
        clusters: [{ name, cluster }],
        users: [{ name, user: { token } }],
        contexts: [{ name, context: { cluster: name, user: name } }],
        'current-context': name,
      });
    },
  };
  for (const { user, token } of tokens) await writeWhole(access.kubeconfigOf(user), access.kubeconfigText(token));
  return access;
}
