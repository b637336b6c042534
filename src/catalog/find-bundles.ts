import { readdir, realpath, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf, Failure } from '../util/errors.ts';

/** None for what is not a directory. */
const namesIn = (dir: string): Promise<string[]> =>
  readdir(dir).catch((error: unknown) => {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return [];
    throw error;
  });

/** A CSV alone counts too, so that a bundle that lacks its metadata is reported, not passed over. */
const isBundle = async (dir: string): Promise<boolean> =>
  (await namesIn(join(dir, 'metadata'))).includes('annotations.yaml') ||
  (await namesIn(join(dir, 'manifests'))).some((name) => /clusterserviceversion\./i.test(name));

async function* bundlesUnder(dir: string, visited: Set<string>): AsyncGenerator<[real: string, dir: string]> {
  if (!(await stat(dir).catch(() => undefined))?.isDirectory()) return;
  const real = await realpath(dir);
  if (visited.has(real)) return;
  visited.add(real);
  if (await isBundle(dir)) {
    yield [real, dir];
    return;
  }
  for (const name of (await namesIn(dir)).sort()) {
    if (!name.startsWith('.') && name !== 'node_modules') yield* bundlesUnder(join(dir, name), visited);
  }
}

/** Every bundle directory at or under the roots, each once. A root without any is an error. */
export async function findBundles(roots: readonly string[]): Promise<string[]> {
  const found = new Map<string, string>();
  for (const root of roots) {
    if (!(await stat(root).catch(() => undefined))?.isDirectory()) throw new Failure(`${root} is not a directory`);
    let count = 0;
    for await (const [real, dir] of bundlesUnder(root, new Set())) {
      found.set(real, dir);
      count++;
    }
    if (count === 0) throw new Failure(`no bundle found at or under ${root}: a bundle has metadata/annotations.yaml`);
  }
  return [...found.values()];
}
