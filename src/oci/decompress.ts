import { pipeline } from 'node:stream/promises';
import { Writable } from 'node:stream';
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { createGunzip, gunzipSync } from 'node:zlib';
import { Refusal, type Limits } from './limits.ts';
import type { Sink } from './tar.ts';

const MAGIC_BYTES = 10;
/** A gzip layer this small is first tried in one call, which costs far less than a stream. */
const SMALL_BYTES = 16 * 2 ** 10;
const SMALL_OUTPUT_BYTES = 256 * 2 ** 10;
const CHUNK_BYTES = 256 * 2 ** 10;

const formats: [name: string, magic: RegExp][] = [
  ['gzip', /^1f8b08/],
  ['zstd', /^(?:28b52ffd|5.2a4d18)/],
  ['bzip2', /^425a683.(?:314159265359|177245385090)/],
  ['xz', /^fd377a585a00/],
];

let closedPort: MessagePort | undefined;

/** Frees a buffer now, by handing it to a closed port. The collector would let tens of megabytes pile up first. */
function release(memory: ArrayBufferLike): void {
  if (!closedPort) (closedPort = new MessageChannel().port1).close();
  closedPort.postMessage(null, [memory as ArrayBuffer]);
}

async function gunzip(chunks: AsyncIterable<Buffer>, sink: Sink): Promise<void> {
  const write = (chunk: Buffer, _: unknown, done: (error?: Error) => void): void => {
    try {
      sink(chunk);
    } catch (error) {
      return done(error as Error);
    }
    // zlib fills one buffer after another, so it is done with a buffer once a chunk reaches that buffer's end.
    if (chunk.buffer.byteLength === CHUNK_BYTES && chunk.byteOffset + chunk.length === CHUNK_BYTES)
      release(chunk.buffer);
    done();
  };
  await pipeline(chunks, createGunzip({ chunkSize: CHUNK_BYTES }), new Writable({ write }));
}

function gunzipSmall(bytes: Buffer): Buffer | undefined {
  try {
    return gunzipSync(bytes, { maxOutputLength: SMALL_OUTPUT_BYTES });
  } catch {
    return undefined;
  }
}

/** Feeds `sink` the layer's tar archive, whatever its compression. It never closes `blob`. */
export async function decompress(
  blob: AsyncIterator<Buffer, void>,
  size: number,
  limits: Limits,
  sink: Sink,
): Promise<void> {
  const first: Buffer[] = [];
  for (let length = 0; length < (size <= SMALL_BYTES ? Infinity : MAGIC_BYTES);) {
    const { done, value } = await blob.next();
    if (done) break;
    length += value.length;
    first.push(value);
  }
  const head = first.length === 1 ? first[0]! : Buffer.concat(first);
  async function* chunks(): AsyncIterable<Buffer> {
    yield head;
    for (let next = await blob.next(); !next.done; next = await blob.next()) yield next.value;
  }

  const format = formats.find(([, magic]) => magic.test(head.toString('hex', 0, MAGIC_BYTES)))?.[0];
  if (format === 'gzip') {
    const whole = size <= SMALL_BYTES ? gunzipSmall(head) : undefined;
    return whole ? sink(whole) : gunzip(chunks(), sink);
  }
  if (format === 'zstd') return (await import('./zstd.ts')).unzstd(chunks(), limits.zstdWindowBytes, sink);
  if (format) throw new Refusal(`${format} compression is not supported; push the image again with gzip or zstd`);
  for await (const chunk of chunks()) sink(chunk);
}
