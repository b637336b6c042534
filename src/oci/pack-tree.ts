import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { Failure } from '../util/errors.ts';
import type { FileTree, TreeFile } from '../util/file-tree.ts';
import { DANGLING, partsOf, type Listing } from './filesystem.ts';
import type { Pack } from './pack.ts';

const STREAM_CHUNK_BYTES = 256 * 2 ** 10;

const isAtOrUnder = (path: string, dir: string): boolean => dir === '' || path === dir || path.startsWith(`${dir}/`);

export function packTree(pack: Pack): FileTree {
  const { files, aliases } = pack.index as Listing;
  /** Buffers that finished streams gave back. */
  const spare: Buffer[] = [];

  function toFile(path: string, offset: number, size: number): TreeFile {
    function readInto(target: Buffer, from: number): Buffer {
      if (offset === DANGLING) throw new Failure(`${path} is a link to something that is not in the image`);
      return pack.readInto(target, offset + from);
    }
    async function* stream(): AsyncIterable<Buffer> {
      const buffer = spare.pop() ?? Buffer.allocUnsafe(STREAM_CHUNK_BYTES);
      let at = 0;
      do {
        await yieldToOthers();
        const chunk = readInto(buffer.subarray(0, size - at), at);
        if (chunk.length) yield chunk;
      } while ((at += buffer.length) < size);
      spare.push(buffer);
    }
    async function read(): Promise<Buffer> {
      if (size > STREAM_CHUNK_BYTES) await yieldToOthers();
      return readInto(Buffer.allocUnsafe(size), 0);
    }
    return { path, size, read, stream };
  }

  function list(asked: string): TreeFile[] {
    const dir = partsOf(asked).join('/');
    const [link, target] = aliases.find(([path]) => isAtOrUnder(dir, path)) ?? ['', ''];
    const real = partsOf(`${target}/${dir.slice(link.length)}`).join('/');
    const prefix = real && `${real}/`;
    return files
      .filter(([path]) => path.startsWith(prefix))
      .map(([path, offset, size]) => toFile((dir && `${dir}/`) + path.slice(prefix.length), offset, size));
  }

  return { list: (dir) => Promise.resolve(list(dir)) };
}
