import { createReadStream, readFileSync, statSync } from 'node:fs';
import { codeOf, Failure, messageOf } from '../util/errors.ts';
import { checkFileSize, parseDocuments } from './documents.ts';
import type { ScalarMode } from './scalars.ts';

const CAUSES = new Map<unknown, string>([
  ['ENOENT', 'no such file'],
  ['ENOTDIR', 'no such file'],
  ['EISDIR', 'it is a directory; name a file'],
  ['EACCES', 'permission denied'],
]);

/** How messages name a path from the command line. */
export const sourceName = (path: string): string => (path === '-' ? 'standard input' : path);

function unreadable(path: string, error: unknown): Failure {
  if (error instanceof Failure) return error;
  return new Failure(`cannot read ${sourceName(path)}: ${CAUSES.get(codeOf(error)) ?? messageOf(error)}`, {
    cause: error,
  });
}

async function readBytes(path: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    // A stream, since a pipe has no size to check beforehand.
    for await (const chunk of (path === '-' ? process.stdin : createReadStream(path)) as AsyncIterable<Buffer>) {
      checkFileSize((size += chunk.length), sourceName(path));
      chunks.push(chunk);
    }
  } catch (error) {
    throw unreadable(path, error);
  }
  return Buffer.concat(chunks);
}

/** The documents of a YAML or JSON file; `-` is standard input. */
export const readDocuments = async (path: string, mode?: ScalarMode): Promise<unknown[]> =>
  parseDocuments(await readBytes(path), sourceName(path), mode);

/** For a file that another one names: it must be a regular file, as a device or pipe might never end. */
export function readDocumentsSync(path: string, mode?: ScalarMode): unknown[] {
  try {
    const found = statSync(path);
    if (!found.isFile()) throw new Failure(`cannot read ${path}: it is not a regular file`);
    checkFileSize(found.size, path);
    return parseDocuments(readFileSync(path), path, mode);
  } catch (error) {
    throw unreadable(path, error);
  }
}
