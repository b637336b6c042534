import { onTestFinished } from 'vitest';
import { CatalogStore } from '../../../src/catalog/store.ts';
import type { FileTree } from '../../../src/util/file-tree.ts';
import { scratch } from '../../support/cli.ts';

/** Streams through one reused buffer, as a file of an image may. */
export function treeOf(files: Record<string, string | Buffer>, chunkBytes = 50_000): FileTree {
  const list = Object.entries(files).map(([path, content]) => {
    const bytes = Buffer.from(content);
    async function* stream() {
      const chunk = Buffer.alloc(chunkBytes);
      for (let at = 0; at < bytes.length; at += chunkBytes) yield chunk.subarray(0, bytes.copy(chunk, 0, at));
    }
    return { path, size: bytes.length, read: async () => bytes, stream };
  });
  return { list: async () => list };
}

export const linesOf = (...blobs: unknown[]) => blobs.map((blob) => `${JSON.stringify(blob)}\n`).join('');

export const catalogOf = (...blobs: unknown[]) => treeOf({ 'catalog.json': linesOf(...blobs) });

export const bundleBlob = (packageName: string, version: string, ...properties: unknown[]) => ({
  schema: 'olm.bundle',
  package: packageName,
  name: `${packageName}.v${version}`,
  image: `example.test/${packageName}:${version}`,
  properties: [{ type: 'olm.package', value: { packageName, version } }, ...properties],
});

export function openStore(dir = scratch()) {
  const store = new CatalogStore(dir);
  onTestFinished(() => store.close());
  return store;
}
