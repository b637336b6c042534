import { statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { createSecureContext, rootCertificates, type SecureContext } from 'node:tls';
import { codeOf, Failure, messageOf } from '../util/errors.ts';
import { pathsIn, readIfPresent } from './host-files.ts';
import type { RegistryOptions } from './options.ts';

const CERTS_DIRS = ['/etc/containers/certs.d', '/etc/docker/certs.d'];
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];
const KEPT_CONTEXTS = 8;

interface TrustFiles {
  systemBundle?: string;
  authorities: string[];
  clientPair?: [cert: string, key: string];
}

function stampOf(path: string): string | undefined {
  const found = statSync(path, { throwIfNoEntry: false });
  return found?.isFile() ? `${path} ${found.ino} ${found.size} ${found.ctimeMs}` : undefined;
}

function trustFiles(url: URL, { caDir, certsDirs = CERTS_DIRS, env = process.env }: RegistryOptions): TrustFiles {
  const own = (caDir ? [caDir] : certsDirs.map((dir) => join(dir, url.host))).flatMap(pathsIn);
  const certs = own.filter((path) => path.endsWith('.cert'));
  const cert = certs.find((path) => basename(path, '.cert') === url.hostname) ?? certs[0];
  return {
    systemBundle: (env.SSL_CERT_FILE ? [env.SSL_CERT_FILE] : SYSTEM_BUNDLES).find(stampOf),
    authorities: [
      ...(env.SSL_CERT_DIR?.split(':').filter(Boolean).flatMap(pathsIn) ?? []),
      ...(env.NODE_EXTRA_CA_CERTS ? [env.NODE_EXTRA_CA_CERTS] : []),
      ...own.filter((path) => path.endsWith('.crt')),
    ].filter(stampOf),
    clientPair: cert ? [cert, cert.replace(/\.cert$/, '.key')] : undefined,
  };
}

function buildContext({ systemBundle, authorities, clientPair }: TrustFiles, verify: boolean): SecureContext {
  const read = (path: string): Buffer | string => readIfPresent(path) ?? '';
  // Parsing the system's roots is slow, and of no use to a connection that verifies nothing.
  const ca = verify ? [...(systemBundle ? [read(systemBundle)] : rootCertificates), ...authorities.map(read)] : [];
  if (!clientPair) return createSecureContext({ ca });
  const [cert, key] = clientPair.map(readIfPresent);
  if (!key) throw new Failure(`the client certificate ${clientPair[0]} has no key: add ${clientPair[1]}`);
  try {
    return createSecureContext({ ca, cert, key });
  } catch (error) {
    const cause = codeOf(error);
    throw new Failure(
      `cannot use the client pair ${clientPair.join(' and ')}: ${typeof cause === 'string' ? cause : messageOf(error)}`,
    );
  }
}

/** The TLS settings for a host: the same object until one of the files behind it changes. */
export function trustStore(options: RegistryOptions): (url: URL, verify: boolean) => SecureContext {
  const contexts = new Map<string, SecureContext>();
  return (url, verify) => {
    const files = trustFiles(url, options);
    const stamp =
      [files.systemBundle, ...files.authorities, ...(files.clientPair ?? [])]
        .map((path) => path && stampOf(path))
        .join('\n') + verify;
    const context = contexts.get(stamp) ?? buildContext(files, verify);
    contexts.delete(stamp);
    contexts.set(stamp, context);
    if (contexts.size > KEPT_CONTEXTS) contexts.delete(contexts.keys().next().value!);
    return context;
  };
}
