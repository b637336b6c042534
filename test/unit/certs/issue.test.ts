import { X509Certificate, createPrivateKey } from 'node:crypto';
import { expect, test } from 'vitest';
import { BACKDATE_SECONDS, issueServingCert } from '../../../src/certs/issue.ts';

const request = { dnsNames: ['hook.ops.svc'], ips: ['127.0.0.1'], lifetimeSeconds: 3600 };

test('the leaf is signed by its own CA alone, fits its key and names only what was asked', async () => {
  const [issued, other] = await Promise.all([issueServingCert(request), issueServingCert(request)]);
  const [ca, leaf] = [new X509Certificate(issued.caPem), new X509Certificate(issued.certPem)];
  expect([ca.ca, leaf.ca]).toEqual([true, false]);
  expect(leaf.checkIssued(ca) && leaf.verify(ca.publicKey)).toBe(true);
  expect(leaf.verify(new X509Certificate(other.caPem).publicKey)).toBe(false);
  expect(leaf.checkPrivateKey(createPrivateKey(issued.keyPem))).toBe(true);
  expect(leaf.subjectAltName).toBe('DNS:hook.ops.svc, IP Address:127.0.0.1');
});

test('both certificates are backdated and end with the lifetime', async () => {
  const now = new Date('2031-05-01T12:00:00Z');
  const { caPem, certPem } = await issueServingCert({ ...request, now });
  for (const pem of [caPem, certPem]) {
    const { validFrom, validTo } = new X509Certificate(pem);
    expect([validFrom, validTo].map((time) => (Date.parse(time) - +now) / 1000)).toEqual([-BACKDATE_SECONDS, 3600]);
  }
});
