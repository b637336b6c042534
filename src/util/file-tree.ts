import { createReadStream, type Dirent } from 'node:fs';
import { readdir, readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { compareText } from './json.ts';

export interface TreeFile {
  /** Relative to the tree's root, with forward slashes. */
  path: string;
  size: number;
  read(): Promise<Buffer>;
  /** A chunk is valid only until the next one is asked for. */
  stream(): AsyncIterable<Buffer>;
}

/** The files of a directory or an image, so that readers need not know which. */
export interface FileTree {
  /** Every file at or under `dir` ('' is the root), depth-first in name order; none if it is missing. */
  list(dir: string): Promise<TreeFile[]>;
}

async function entriesOf(dir: string): Promise<Dirent[]> {
  if (!(await stat(dir).catch(() => undefined))?.isDirectory()) return [];
  return (await readdir(dir, { withFileTypes: true })).sort((a, b) => compareText(a.name, b.name));
}

/** Links to files are followed; links to directories are not, as they could loop. */
export function directoryTree(root: string): FileTree {
  async function list(dir: string): Promise<TreeFile[]> {
    const files: TreeFile[] = [];
    for (const entry of await entriesOf(join(root, dir))) {
      const path = dir ? `${dir}/${entry.name}` : entry.name;
      const location = join(root, path);
      if (entry.isDirectory()) {
        for (const file of await list(path)) files.push(file);
        continue;
      }
      const found = await stat(location);
      if (!found.isFile()) continue;
      files.push({ path, size: found.size, read: () => readFile(location), stream: () => createReadStream(location) });
    }
    return files;
  }
  return { list };
}
