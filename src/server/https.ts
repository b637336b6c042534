import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { RequestListener } from 'node:http';
import { createServer, type Server } from 'node:https';
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import type { Logger } from 'pino';
import { Failure, messageOf } from '../util/errors.ts';

export interface KeyPair {
  cert: string;
  key: string;
}

/** The pair to serve now. It returns the same object until the pair changes. */
export type KeyPairSource = () => KeyPair;

const READ_REQUEST_MS = 5_000;
const SILENCE_MS = 300_000;
const REREAD_MS = 1_000;

/** Throws unless TLS can be served with it. */
function checked(pair: KeyPair): KeyPair {
  createSecureContext(pair);
  // TLS itself accepts an empty pair, or a key of another type, and then fails every handshake.
  if (!new X509Certificate(pair.cert).checkPrivateKey(createPrivateKey(pair.key)))
    throw new Failure("the key is not the certificate's");
  return pair;
}

export const expiryOf = ({ cert }: KeyPair): Date => new Date(new X509Certificate(cert).validTo);

/** Rereads the files when asked, so it needs no watcher and works however they are replaced. */
export function keyPairFiles(certFile: string, keyFile: string, log: Logger): KeyPairSource {
  function read(known?: KeyPair): KeyPair {
    try {
      const [cert, key] = [readFileSync(certFile, 'utf8'), readFileSync(keyFile, 'utf8')];
      return known?.cert === cert && known.key === key ? known : checked({ cert, key });
    } catch (error) {
      throw new Failure(
        `--tls-cert ${certFile} and --tls-key ${keyFile} are not a usable PEM pair: ${messageOf(error)}`,
      );
    }
  }
  let [pair, readAt, problem] = [read(), performance.now(), ''];
  return () => {
    if (performance.now() - readAt < REREAD_MS) return pair;
    readAt = performance.now();
    try {
      const next = read(pair);
      if (next !== pair) log.info({ expires: expiryOf(next) }, 'reloaded the TLS certificate');
      [pair, problem] = [next, ''];
    } catch (error) {
      if (messageOf(error) !== problem) log.warn(`${(problem = messageOf(error))}; still serving the last good pair`);
    }
    return pair;
  };
}

/** Each new connection gets the source's current pair. */
export function httpsServer(source: KeyPairSource, profile: SecureContextOptions, handler: RequestListener): Server {
  let served = source();
  const limits = {
    handshakeTimeout: READ_REQUEST_MS,
    headersTimeout: READ_REQUEST_MS,
    requestTimeout: READ_REQUEST_MS,
    connectionsCheckingInterval: READ_REQUEST_MS,
  };
  const server = createServer({ ...profile, ...served, ...limits }, handler).setTimeout(SILENCE_MS);
  return server.prependListener('connection', () => {
    const pair = source();
    if (pair !== served) server.setSecureContext({ ...profile, ...(served = pair) });
  });
}
