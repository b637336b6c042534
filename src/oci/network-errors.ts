// System messages hold addresses, ports and thread ids that change between tries. These words do not.
import { codeOf, Failure, messageOf } from '../util/errors.ts';

const CUT = /^(?:ECONNRESET|EPIPE|UND_ERR_SOCKET|UND_ERR_RES_CONTENT_LENGTH_MISMATCH)$/;

const causes: [code: RegExp, words: string][] = [
  [/^ECONNREFUSED$/, 'connection refused'],
  [/^(?:ENOTFOUND|EAI_AGAIN)$/, 'the host name does not resolve'],
  [/^E(?:HOST|NET)UNREACH$/, 'the host is unreachable'],
  [/^ETIMEDOUT$/, 'the connection timed out'],
  [/^UND_ERR_(?:HEADERS|BODY)_TIMEOUT$/, 'the transfer stalled'],
  [CUT, 'the connection was cut'],
  [
    /^ERR_SSL_(?:WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG)$/,
    'it does not speak TLS; to allow plain HTTP, pass --insecure-registry or mark it insecure in registries.conf',
  ],
  [
    /^(?:UNABLE_TO_(?:VERIFY|GET_ISSUER)|SELF_SIGNED|DEPTH_ZERO|CERT_SIGNATURE_FAILURE)/,
    'its TLS certificate is signed by an unknown authority; add the CA to --pull-cas-dir or certs.d',
  ],
  [/^CERT_HAS_EXPIRED$/, 'its TLS certificate has expired'],
  [/^ERR_TLS_CERT_ALTNAME_INVALID$/, 'its TLS certificate is for another host name'],
  [
    /ALERT_(?:CERTIFICATE_REQUIRED|BAD_CERTIFICATE|UNKNOWN_CA)$/,
    'it wants a TLS client certificate that it trusts; add NAME.cert and NAME.key to --pull-cas-dir or certs.d',
  ],
];

export function describeNetworkError(error: unknown): string {
  const code = codeOf(error);
  if (typeof code !== 'string') return messageOf(error);
  return causes.find(([pattern]) => pattern.test(code))?.[1] ?? `the connection failed with ${code}`;
}

/** The connection broke, so the same request may well succeed on a new one. */
export const wasCut = (error: unknown): boolean =>
  error instanceof Failure ? wasCut(error.cause) : CUT.test(String(codeOf(error)));
