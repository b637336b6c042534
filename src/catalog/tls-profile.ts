import { getCiphers, type SecureVersion } from 'node:tls';
import { Failure } from '../util/errors.ts';

/** The values of `--tls-profile` and `--tls-custom-*`. Lists are comma-separated, and may be given in parts. */
export interface TlsFlags {
  tlsProfile?: string;
  tlsCustomVersion?: string;
  tlsCustomCiphers?: string | readonly string[];
  tlsCustomCurves?: string | readonly string[];
}

interface TlsProfile {
  minVersion: SecureVersion;
  ciphers: string;
  ecdhCurve: string;
  honorCipherOrder: boolean;
}

const VERSIONS = new Map<string, SecureVersion>([
  ['TLSv1.0', 'TLSv1'],
  ['TLSv1.1', 'TLSv1.1'],
  ['TLSv1.2', 'TLSv1.2'],
  ['TLSv1.3', 'TLSv1.3'],
]);

const TLS13 = ['TLS_AES_128_GCM_SHA256', 'TLS_AES_256_GCM_SHA384', 'TLS_CHACHA20_POLY1305_SHA256'];
const withEcdhe = (...ciphers: string[]): string[] =>
  ciphers.flatMap((name) => [`ECDHE-ECDSA-${name}`, `ECDHE-RSA-${name}`]);
const AEAD = withEcdhe('AES128-GCM-SHA256', 'AES256-GCM-SHA384', 'CHACHA20-POLY1305');
const LEGACY = [
  ...withEcdhe('AES128-SHA256', 'AES128-SHA', 'AES256-SHA'),
  ...['AES128-GCM-SHA256', 'AES256-GCM-SHA384', 'AES128-SHA256', 'AES128-SHA', 'AES256-SHA'],
];

/** After Mozilla's server-side recommendations of the same names. */
const PROFILES = new Map<string, [SecureVersion, string[]]>([
  ['modern', ['TLSv1.3', TLS13]],
  ['intermediate', ['TLSv1.2', [...TLS13, ...AEAD]]],
  ['old', ['TLSv1', [...TLS13, ...AEAD, ...LEGACY]]],
]);

const CLASSIC_CURVES = ['X25519', 'prime256v1', 'secp256r1', 'secp384r1', 'secp521r1'];
const HYBRID_CURVES = ['X25519MLKEM768', 'SecP256r1MLKEM768', 'SecP384r1MLKEM1024'];

const refusal = (message: string): Failure => new Failure(message, { code: 'InvalidConfiguration' });

const notAmong = (flag: string, value: string, known: Iterable<string>): Failure =>
  refusal(`${flag}: ${JSON.stringify(value)} is not one of ${[...known].join(', ')}`);

const listOf = (value: string | readonly string[] = []): string[] =>
  [value]
    .flat()
    .flatMap((part) => part.split(',').map((name) => name.trim()))
    .filter(Boolean);

function openSslCipher(iana: string): string {
  if (TLS13.includes(iana)) return iana;
  const [, exchange, cipher] = /^TLS_(ECDHE_ECDSA|ECDHE_RSA|RSA)_WITH_(\w+)$/.exec(iana) ?? [];
  const name = `${exchange === 'RSA' ? '' : `${exchange}_`}${cipher}`
    .replace('AES_', 'AES')
    .replace('_CBC', '')
    .replace('POLY1305_SHA256', 'POLY1305')
    .replaceAll('_', '-');
  if (exchange && !name.includes('NULL') && getCiphers().includes(name.toLowerCase())) return name;
  throw refusal(
    `--tls-custom-ciphers: ${JSON.stringify(iana)} is unknown or unsupported; ` +
      'use IANA names such as TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256',
  );
}

function openSslCurve(name: string, hasHybrids: boolean): string {
  if (CLASSIC_CURVES.includes(name)) return name === 'secp256r1' ? 'prime256v1' : name;
  if (!HYBRID_CURVES.includes(name)) throw notAmong('--tls-custom-curves', name, [...CLASSIC_CURVES, ...HYBRID_CURVES]);
  if (!hasHybrids) throw refusal(`--tls-custom-curves: ${name} needs a Node.js built with OpenSSL 3.5 or later`);
  return name;
}

function customProfile(version: string | undefined, ciphers: string[]): [SecureVersion, string[]] {
  const minVersion = VERSIONS.get(version ?? 'TLSv1.2');
  if (!minVersion) throw notAmong('--tls-custom-version', version ?? '', VERSIONS.keys());
  const names = ciphers.map(openSslCipher);
  if (minVersion !== 'TLSv1.3' && names.length === 0) {
    throw refusal('--tls-profile=custom needs --tls-custom-ciphers, unless --tls-custom-version is TLSv1.3');
  }
  return [minVersion, names.some((name) => TLS13.includes(name)) ? names : [...TLS13, ...names]];
}

/** Options for `https.createServer` and `setSecureContext`. */
export function tlsOptions(flags: TlsFlags, openSslVersion = process.versions.openssl): TlsProfile {
  const { tlsProfile: name = 'intermediate', tlsCustomVersion } = flags;
  const [customCiphers, customCurves] = [listOf(flags.tlsCustomCiphers), listOf(flags.tlsCustomCurves)];
  const profile = name === 'custom' ? customProfile(tlsCustomVersion, customCiphers) : PROFILES.get(name);
  if (!profile) throw notAmong('--tls-profile', name, [...PROFILES.keys(), 'custom']);
  if (name !== 'custom' && (tlsCustomVersion || customCiphers.length > 0 || customCurves.length > 0)) {
    throw refusal('the --tls-custom-* flags have no effect without --tls-profile=custom: add it, or remove them');
  }

  const [major = 0, minor = 0] = openSslVersion.split('.').map(Number);
  const hasHybrids = major > 3 || (major === 3 && minor >= 5);
  const defaultCurves = [...(hasHybrids ? ['X25519MLKEM768'] : []), 'X25519', 'prime256v1', 'secp384r1'];
  const curves = customCurves.length > 0 ? customCurves.map((curve) => openSslCurve(curve, hasHybrids)) : defaultCurves;
  const [minVersion, ciphers] = profile;
  // OpenSSL refuses versions before 1.2 at any higher security level.
  const level = minVersion === 'TLSv1' || minVersion === 'TLSv1.1' ? ['@SECLEVEL=0'] : [];
  return {
    minVersion,
    ciphers: [...ciphers, ...level].join(':'),
    ecdhCurve: [...new Set(curves)].join(':'),
    honorCipherOrder: true,
  };
}
