export const MIB = 2 ** 20;

/** All far above real use: the API server stores no object over 3 MiB. */
export const MAX_FILE_BYTES = 256 * MIB;
export const MAX_FILE_DOCUMENTS = 100_000;
export const MAX_DOCUMENT_LENGTH = 32 * MIB;
export const MAX_DOCUMENT_VALUES = 500_000;
export const MAX_DEPTH = 200;

export const TOO_LONG = `the document exceeds the size limit of ${MAX_DOCUMENT_LENGTH / MIB} MiB`;
export const TOO_MANY_VALUES = `the document exceeds the limit of ${MAX_DOCUMENT_VALUES} values`;
export const TOO_MANY_LINES = `the document exceeds the limit of ${MAX_DOCUMENT_VALUES} lines and escapes`;
export const TOO_MANY_DOCUMENTS = `the file exceeds the limit of ${MAX_FILE_DOCUMENTS} documents`;
export const TOO_DEEP = `the document exceeds the nesting limit of ${MAX_DEPTH} levels`;

/** A fault in one document, before it is known which file that came from. `line` counts from 0. */
export class TextError extends Error {
  readonly line: number;

  constructor(message: string, line = 0) {
    super(message);
    this.line = line;
  }
}

export function lineAt(text: string, position: number): number {
  let line = 0;
  for (let at = text.indexOf('\n'); at >= 0 && at < position; at = text.indexOf('\n', at + 1)) line++;
  return line;
}
