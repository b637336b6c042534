import { once } from 'node:events';
import { connect, createServer } from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { tlsOptions } from '../../../src/catalog/tls-profile.ts';
import { issueServingCert } from '../../../src/certs/issue.ts';

const { caPem, certPem, keyPem } = await issueServingCert({ dnsNames: ['localhost'], lifetimeSeconds: 600 });

async function handshake(flags, client) {
  const server = createServer({ ...tlsOptions(flags), cert: certPem, key: keyPem }, (socket) => socket.resume());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const socket = connect({
    host: '127.0.0.1',
    port: server.address().port,
    servername: 'localhost',
    ca: caPem,
    ...client,
  });
  onTestFinished(() => void (socket.destroy(), server.close()));
  return once(socket, 'secureConnect').then(
    () => `${socket.getProtocol()} ${socket.getCipher().standardName}`,
    () => 'refused',
  );
}

const CHACHA = 'TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256';
const custom = { tlsProfile: 'custom', tlsCustomVersion: 'TLSv1.2', tlsCustomCiphers: CHACHA };
const v12 = { maxVersion: 'TLSv1.2' };
const v10 = { minVersion: 'TLSv1', maxVersion: 'TLSv1', ciphers: 'DEFAULT:@SECLEVEL=0' };

test.each([
  [{}, v12, 'TLSv1.2 TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256'],
  [{}, { ...v12, ciphers: 'ECDHE-ECDSA-AES128-SHA' }, 'refused'],
  [{}, v10, 'refused'],
  [{ tlsProfile: 'modern' }, {}, 'TLSv1.3 TLS_AES_128_GCM_SHA256'],
  [{ tlsProfile: 'modern' }, v12, 'refused'],
  [{ tlsProfile: 'old' }, v10, 'TLSv1 TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA'],
  [custom, v12, `TLSv1.2 ${CHACHA}`],
  [
    { ...custom, tlsCustomCurves: ['secp256r1,secp384r1'] },
    { ecdhCurve: 'secp384r1' },
    'TLSv1.3 TLS_AES_128_GCM_SHA256',
  ],
  [{ ...custom, tlsCustomCurves: 'secp384r1' }, { ecdhCurve: 'X25519' }, 'refused'],
])('flags %j and client %j: %s', async (flags, client, want) => expect(await handshake(flags, client)).toBe(want));

test.each([
  [{ tlsProfile: 'new' }, 'not one of modern, intermediate, old, custom'],
  [{ tlsCustomCiphers: CHACHA }, 'without --tls-profile=custom'],
  [{ tlsProfile: 'custom' }, 'needs --tls-custom-ciphers'],
  [{ ...custom, tlsCustomVersion: '1.2' }, 'not one of TLSv1.0'],
  [{ ...custom, tlsCustomCiphers: 'ECDHE-RSA-AES128-SHA' }, 'use IANA names'],
  [{ ...custom, tlsCustomCurves: 'P-256' }, 'not one of X25519'],
  [{ ...custom, tlsCustomCurves: 'X25519MLKEM768' }, 'OpenSSL 3.5'],
])('%j is refused', (flags, want) => expect(() => tlsOptions(flags, '3.0.17')).toThrow(want));

test('the hybrid curve is preferred where OpenSSL has it', () => {
  expect(tlsOptions({}, '3.5.1').ecdhCurve).toBe('X25519MLKEM768:X25519:prime256v1:secp384r1');
});
