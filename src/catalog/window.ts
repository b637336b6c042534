import { Failure } from '../util/errors.ts';
import { LIMITS } from './limits.ts';

const INITIAL_BYTES = 1 << 20;
const NEWLINE = 0x0a;

/** A reusable buffer that slides over one file after another, and grows only to hold a large document. */
export class Window {
  #buffer = Buffer.allocUnsafeSlow(INITIAL_BYTES + 1);
  #chunks?: AsyncIterator<Buffer>;
  #unread: Buffer = Buffer.alloc(0);
  #linesBefore = 0;
  #source = '';
  /** How many bytes are held. A zero byte follows them. */
  length = 0;
  /** Whether they reach the end of the file. */
  ended = true;

  get bytes(): Buffer {
    return this.#buffer;
  }

  async open(source: string, chunks: AsyncIterable<Buffer>): Promise<void> {
    await this.close();
    this.#source = source;
    this.#chunks = chunks[Symbol.asyncIterator]();
    this.#unread = Buffer.alloc(0);
    this.#linesBefore = this.length = 0;
    this.ended = false;
    await this.#fill();
  }

  /** Drops the first `consumed` bytes and reads on. */
  async advance(consumed: number): Promise<void> {
    if (consumed === 0) this.#grow();
    this.#linesBefore = this.lineAt(consumed) - 1;
    this.#buffer.copyWithin(0, consumed, this.length);
    this.length -= consumed;
    await this.#fill();
  }

  /** The line of the file at an offset in the window, from 1. */
  lineAt(offset: number): number {
    const before = this.#buffer.subarray(0, offset);
    let line = this.#linesBefore + 1;
    for (let at = before.indexOf(NEWLINE); at >= 0; at = before.indexOf(NEWLINE, at + 1)) line++;
    return line;
  }

  where(offset: number): string {
    return `${this.#source}: line ${this.lineAt(offset)}`;
  }

  async close(): Promise<void> {
    await this.#chunks?.return?.();
    this.#chunks = undefined;
  }

  #grow(): void {
    if (this.length >= LIMITS.documentBytes) {
      throw new Failure(`${this.where(0)}: a document is larger than the limit of ${LIMITS.documentBytes >> 20} MiB`);
    }
    const larger = Buffer.allocUnsafeSlow(this.length * 2 + 1);
    this.#buffer.copy(larger);
    this.#buffer = larger;
  }

  async #fill(): Promise<void> {
    const capacity = this.#buffer.length - 1;
    while (this.length < capacity && !this.ended) {
      if (this.#unread.length === 0) {
        const next = await this.#chunks?.next();
        if (!next || next.done) this.ended = true;
        else this.#unread = next.value;
      }
      const copied = this.#unread.copy(this.#buffer, this.length, 0, capacity - this.length);
      this.#unread = this.#unread.subarray(copied);
      this.length += copied;
    }
    this.#buffer[this.length] = 0;
  }
}
