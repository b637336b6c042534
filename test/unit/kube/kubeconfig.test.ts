import { join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { credentialSource } from '../../../src/kube/credentials.ts';
import { findTarget } from '../../../src/kube/kubeconfig.ts';
import { issueServingCert } from '../../../src/certs/issue.ts';
import { scratch } from '../../support/cli.ts';

// As for a container's user who has neither HOME nor an entry in /etc/passwd.
vi.mock('node:os', async (original) => ({
  ...(await original<object>()),
  homedir: () => {
    throw new Error('ENOENT');
  },
}));

afterEach(() => void vi.unstubAllEnvs());

const config = (name: string, user: object = {}, cluster: object = {}) => ({
  'current-context': name,
  contexts: [{ name, context: { cluster: name, user: name } }],
  clusters: [{ name, cluster: { server: `https://${name}.invalid`, ...cluster } }],
  users: [{ name, user }],
});

test('the files in KUBECONFIG merge, and the first to say a thing wins', async () => {
  const dir = scratch({ a: config('a', { token: 'first' }), a2: config('a', { token: 'second' }), b: config('b') });
  vi.stubEnv('KUBECONFIG', ['missing', 'a', 'a2', 'b'].map((file) => join(dir, file)).join(':'));
  expect(await findTarget({})).toEqual({ cluster: { server: 'https://a.invalid' }, user: { token: 'first' } });
  expect((await findTarget({ context: 'b' })).cluster.server).toBe('https://b.invalid');
});

test('in a Pod with no kubeconfig and no home, its own account is used', async () => {
  vi.stubEnv('KUBECONFIG', '');
  vi.stubEnv('KUBERNETES_SERVICE_HOST', '::1');
  vi.stubEnv('KUBERNETES_SERVICE_PORT', '6443');
  expect(await findTarget({})).toMatchObject({
    cluster: { server: 'https://[::1]:6443' },
    user: { tokenFile: '/var/run/secrets/kubernetes.io/serviceaccount/token' },
  });
});

test.each([
  { content: {}, message: 'sets no current context' },
  { content: { ...config('a'), contexts: [] }, message: 'has no context "a"' },
  { content: config('a', {}, { server: 'no url' }), message: 'valid server URL' },
  { content: config('a', {}, { server: 'localhost:6443' }), message: 'valid server URL' },
  { content: { ...config('a'), users: [] }, message: 'has no user "a"' },
])('refused: $message', async ({ content, message }) => {
  await expect(findTarget({ kubeconfig: join(scratch({ content }), 'content') })).rejects.toThrow(message);
});

const plugin = (status: object) => ({
  exec: {
    apiVersion: 'client.authentication.k8s.io/v1',
    command: process.execPath,
    args: ['-p', JSON.stringify(JSON.stringify({ status }))],
  },
});
const { certPem: cert, keyPem: key } = await issueServingCert({ dnsNames: ['user'], lifetimeSeconds: 60 });

test.each([
  { kind: 'a token', user: { token: 't' }, want: { authorization: 'Bearer t' } },
  { kind: 'a token file', user: { tokenFile: 'keys/token' }, want: { authorization: 'Bearer from-file' } },
  { kind: 'a password', user: { username: 'u', password: 'p' }, want: { authorization: `Basic ${btoa('u:p')}` } },
  { kind: 'a pair', user: { 'client-certificate-data': btoa(cert), 'client-key': 'keys/key' }, want: { cert, key } },
  { kind: "a plugin's token", user: plugin({ token: 'issued' }), want: { authorization: 'Bearer issued' } },
  { kind: "a plugin's pair", user: plugin({ clientCertificateData: cert, clientKeyData: key }), want: { cert, key } },
])('credentials from $kind', async ({ user, want }) => {
  const dir = scratch({ config: config('a', user), 'keys/token': 'from-file\n', 'keys/key': key });
  expect(await credentialSource(await findTarget({ kubeconfig: join(dir, 'config') }))(false)).toEqual(want);
});
