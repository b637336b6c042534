// A tar reader that is fed synchronously and keeps no chunk, so that a layer of any size leaves no garbage behind.
import { Failure } from '../util/errors.ts';
import { tooLarge, Refusal } from './limits.ts';

export interface TarEntry {
  name: string;
  kind: 'file' | 'directory' | 'symlink' | 'hardlink' | 'other';
  size: number;
  linkTarget: string;
}

/** Takes an entry's content piece by piece. A piece is valid only during the call. */
export type Sink = (piece: Buffer) => void;

const BLOCK = 512;
const MAX_EXTENSION_BYTES = 2 ** 20;
const KINDS: Record<string, TarEntry['kind']> = { 0: 'file', 7: 'file', 1: 'hardlink', 2: 'symlink', 5: 'directory' };
const ZEROS = Buffer.alloc(BLOCK);

const malformed = (why: string): Failure => new Failure(`it is not a valid tar archive: ${why}`);

function textAt(bytes: Buffer, start: number, length: number): string {
  const nul = bytes.indexOf(0, start);
  return bytes.toString('utf8', start, nul < 0 ? start + length : Math.min(nul, start + length));
}

/** Octal text, or big-endian binary when the first bit is set. NaN if it is neither. */
function numberAt(header: Buffer, start: number, length: number): number {
  if (header[start] === 0x80) return header.subarray(start + 1, start + length).reduce((sum, byte) => sum * 256 + byte);
  const text = textAt(header, start, length).trim();
  return /^[0-7]*$/.test(text) ? parseInt(text || '0', 8) : NaN;
}

function hasValidChecksum(header: Buffer): boolean {
  let sum = 0;
  for (let at = 0; at < BLOCK; at++) sum += at >= 148 && at < 156 ? 0x20 : header[at]!;
  return sum === numberAt(header, 148, 8);
}

function nameIn(header: Buffer): string {
  const prefix = header.toString('latin1', 257, 263) === 'ustar\0' ? textAt(header, 345, 155) : '';
  return (prefix && `${prefix}/`) + textAt(header, 0, 100);
}

/** PAX records are `LENGTH KEY=VALUE\n`. */
function* paxRecords(bytes: Buffer): Iterable<[string, string]> {
  for (let at = 0; at < bytes.length && bytes[at] !== 0;) {
    const space = bytes.indexOf(' ', at);
    const equals = bytes.indexOf('=', at);
    const end = at + Number(bytes.toString('latin1', at, space));
    if (!(at < space && space < equals && equals < end && bytes[end - 1] === 0x0a)) throw malformed('bad PAX record');
    yield [bytes.toString('utf8', space + 1, equals), bytes.toString('utf8', equals + 1, end - 1)];
    at = end;
  }
}

export class TarReader {
  readonly #onEntry: (entry: TarEntry) => Sink | undefined;
  readonly #header = Buffer.allocUnsafe(BLOCK);
  #headerBytes = 0;
  #contentLeft = 0;
  #paddingLeft = 0;
  #sink: Sink | undefined;
  /** What extension headers have said about the next entry. */
  #next: { path?: string; linkpath?: string; size?: string; sparse?: boolean } = {};
  #ended = false;

  constructor(onEntry: (entry: TarEntry) => Sink | undefined) {
    this.#onEntry = onEntry;
  }

  write(chunk: Buffer): void {
    for (let at = 0; at < chunk.length && !this.#ended;) {
      let taken: number;
      if (this.#contentLeft) {
        taken = Math.min(this.#contentLeft, chunk.length - at);
        this.#contentLeft -= taken;
        this.#sink?.(chunk.subarray(at, at + taken));
      } else if (this.#paddingLeft) {
        taken = Math.min(this.#paddingLeft, chunk.length - at);
        this.#paddingLeft -= taken;
      } else {
        taken = chunk.copy(this.#header, this.#headerBytes, at);
        this.#headerBytes = (this.#headerBytes + taken) % BLOCK;
        if (this.#headerBytes === 0) this.#readHeader(this.#header);
      }
      at += taken;
    }
  }

  /** The closing blocks may be missing, as some builders leave them out. */
  end(): void {
    if (this.#contentLeft || this.#headerBytes) throw malformed('it ends in the middle of an entry');
  }

  #readHeader(header: Buffer): void {
    this.#ended = header.equals(ZEROS);
    if (this.#ended) return;
    if (!hasValidChecksum(header)) throw malformed('bad header checksum');
    const type = textAt(header, 156, 1) || '0';
    if ('xgLK'.includes(type)) return this.#readExtension(type, numberAt(header, 124, 12));

    const { path, linkpath, size, sparse } = this.#next;
    this.#next = {};
    const name = path || nameIn(header);
    if (sparse || type === 'S') throw new Refusal('it holds a sparse file, which is not supported');
    const kind = type === '0' && name.endsWith('/') ? 'directory' : (KINDS[type] ?? 'other');
    const hasContent = kind !== 'directory' && !'12346'.includes(type);
    this.#expect(!hasContent ? 0 : size ? Number(size) : numberAt(header, 124, 12));
    this.#sink = this.#onEntry({
      name,
      kind,
      size: this.#contentLeft,
      linkTarget: linkpath || textAt(header, 157, 100),
    });
  }

  #expect(size: number): void {
    if (!Number.isSafeInteger(size) || size < 0) throw malformed('bad entry size');
    this.#contentLeft = size;
    this.#paddingLeft = (BLOCK - (size % BLOCK)) % BLOCK;
  }

  #readExtension(type: string, size: number): void {
    this.#expect(size);
    if (size > MAX_EXTENSION_BYTES) throw tooLarge('an extended tar header', MAX_EXTENSION_BYTES);
    const content = Buffer.allocUnsafe(size);
    this.#sink = (piece) => {
      piece.copy(content, size - this.#contentLeft - piece.length);
      if (this.#contentLeft || type === 'g') return;
      if (type !== 'x') return void (this.#next[type === 'L' ? 'path' : 'linkpath'] = textAt(content, 0, size));
      for (const [key, value] of paxRecords(content)) {
        if (key === 'path' || key === 'linkpath' || key === 'size') this.#next[key] = value;
        else if (key.startsWith('GNU.sparse.')) this.#next.sparse = true;
      }
    };
  }
}
