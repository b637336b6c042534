import { createHash } from 'node:crypto';

export const isDigest = (text: unknown): text is string =>
  typeof text === 'string' && /^(?:sha256:[0-9a-f]{64}|sha512:[0-9a-f]{128})$/.test(text);

export const algorithmOf = (digest: string): string => digest.slice(0, digest.indexOf(':'));

export const digestOf = (bytes: Uint8Array | string, algorithm = 'sha256'): string =>
  `${algorithm}:${createHash(algorithm).update(bytes).digest('hex')}`;
