import { expect, test } from 'vitest';
import { nextCertificateStep, renewCertificate } from '../../../src/certs/renewal.ts';

const HOUR = 3_600_000;
const request = { dnsNames: ['a.b.svc'], lifetimeSeconds: 6 * 3600 };

test('a successor is staged, and promoted only once clients trust it', async () => {
  const now = Date.now();
  const { data: issued } = await renewCertificate({}, request, true, now);
  expect((await renewCertificate(issued, request, true, now + 3 * HOUR)).data).toBe(issued);

  const { data: staged } = await renewCertificate(issued, request, true, now + 4.5 * HOUR);
  expect(staged['tls.crt']).toBe(issued['tls.crt']);
  expect(atob(staged['ca.crt']!)).toContain(atob(issued['ca.crt']!));
  expect(nextCertificateStep(staged, request, true, now + 4.6 * HOUR).kind).toBe('wait');
  expect(nextCertificateStep(staged, request, false, now + 5.5 * HOUR).kind).toBe('wait');
  const { data: promoted } = await renewCertificate(staged, request, true, now + 5.5 * HOUR);
  expect(promoted).toEqual({
    'ca.crt': staged['ca.crt'],
    'tls.crt': staged['next.crt'],
    'tls.key': staged['next.key'],
  });
});

test('damaged, foreign or expired material is issued anew', async () => {
  const [{ data }, { data: other }] = await Promise.all([
    renewCertificate({}, request, true),
    renewCertificate({}, request, true),
  ]);
  const stepFor = (changes: object, asked = request, now = Date.now()) =>
    nextCertificateStep({ ...data, ...changes }, asked, true, now).kind;
  expect([
    stepFor({ 'tls.crt': 'AAAA' }),
    stepFor({ 'tls.key': other['tls.key'] }),
    stepFor({ 'ca.crt': other['ca.crt'] }),
    stepFor({}, { ...request, dnsNames: ['elsewhere.svc'] }),
    stepFor({}, request, Date.now() + 7 * HOUR),
  ]).toEqual(Array(5).fill('issue'));
});
