// Heavy to load: import this module only when a certificate is due.
import 'reflect-metadata';
import { KeyObject, randomBytes, webcrypto } from 'node:crypto';
import * as x509 from '@peculiar/x509';

interface CertRequest {
  dnsNames: string[];
  ips?: string[];
  lifetimeSeconds: number;
  now?: Date;
}

interface ServingCert {
  caPem: string;
  certPem: string;
  keyPem: string;
}

/** How far before its issue a certificate is valid, so that a peer with a slow clock accepts it. */
export const BACKDATE_SECONDS = 300;

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };

const newKeys = () => webcrypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify']);

/** Positive and of constant length in DER. */
const newSerial = () => `01${randomBytes(15).toString('hex')}`;

/** A fresh CA and one leaf from it. The CA's key is discarded, so nothing else can ever be signed with it. */
export async function issueServingCert(request: CertRequest): Promise<ServingCert> {
  const { dnsNames, ips = [], lifetimeSeconds, now = new Date() } = request;
  const [caKeys, keys] = await Promise.all([newKeys(), newKeys()]);
  const caSerial = newSerial();
  const caName = `CN=davit-ca-${caSerial}`;
  const signed = {
    issuer: caName,
    signingKey: caKeys.privateKey,
    signingAlgorithm: ALGORITHM,
    notBefore: new Date(now.getTime() - BACKDATE_SECONDS * 1000),
    notAfter: new Date(now.getTime() + lifetimeSeconds * 1000),
  };
  const ca = await x509.X509CertificateGenerator.create({
    ...signed,
    serialNumber: caSerial,
    subject: caName,
    publicKey: caKeys.publicKey,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
      await x509.SubjectKeyIdentifierExtension.create(caKeys.publicKey),
    ],
  });
  const leaf = await x509.X509CertificateGenerator.create({
    ...signed,
    serialNumber: newSerial(),
    // Clients match the alternative names; a Service's name may not fit a common name's 64 characters.
    subject: 'CN=davit-serving',
    publicKey: keys.publicKey,
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
      new x509.SubjectAlternativeNameExtension([
        ...dnsNames.map((value) => ({ type: 'dns' as const, value })),
        ...ips.map((value) => ({ type: 'ip' as const, value })),
      ]),
      await x509.AuthorityKeyIdentifierExtension.create(caKeys.publicKey),
    ],
  });
  return {
    caPem: `${ca.toString('pem')}\n`,
    certPem: `${leaf.toString('pem')}\n`,
    keyPem: KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' }).toString(),
  };
}
