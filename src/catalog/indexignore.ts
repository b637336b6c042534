import { Failure } from '../util/errors.ts';
import type { TreeFile } from '../util/file-tree.ts';
import { LIMITS } from './limits.ts';
import { pacer } from './pace.ts';

const NAME = '.indexignore';

interface Rule {
  /** Empty, or ending in a slash. */
  dir: string;
  excludes: boolean;
  matches: (relativePath: string) => boolean;
}

const isIgnoreFile = ({ path }: TreeFile): boolean => path === NAME || path.endsWith(`/${NAME}`);

async function rulesOf(file: TreeFile): Promise<Rule[]> {
  if (file.size > LIMITS.ignoreFileBytes) {
    throw new Failure(`${file.path} is larger than the limit of ${LIMITS.ignoreFileBytes >> 10} KiB`);
  }
  const [{ default: ignore }, { decodeText }] = await Promise.all([import('ignore'), import('../text/decode.ts')]);
  const lines = decodeText(await file.read(), file.path).split(/\r\n?|\n/);
  return lines
    .filter((line) => line.trim() && !line.startsWith('#'))
    .map((line) => {
      if (line.split('**/').length - 1 > LIMITS.ignoreGlobstars) {
        throw new Failure(`${file.path}: a pattern has "**/" more than the limit of ${LIMITS.ignoreGlobstars} times`);
      }
      const excludes = !line.startsWith('!');
      const pattern = ignore({ ignorecase: false, allowRelativePaths: true }).add(excludes ? line : line.slice(1));
      return { dir: file.path.slice(0, -NAME.length), excludes, matches: (path) => pattern.ignores(path) };
    });
}

/**
 * The files that are catalog content. The last pattern to match decides, a deeper file's after a shallower one's.
 * Unlike in git, `!` reaches into an excluded directory: catalogs commonly exclude everything, then add `!*.json`.
 */
export async function contentFiles(files: readonly TreeFile[]): Promise<TreeFile[]> {
  const rules: Rule[] = [];
  for (const file of files.filter(isIgnoreFile).sort((a, b) => a.path.length - b.path.length)) {
    rules.push(...(await rulesOf(file)));
  }
  const isExcluded = ({ path }: TreeFile): boolean =>
    rules.findLast(({ dir, matches }) => path.startsWith(dir) && matches(path.slice(dir.length)))?.excludes ?? false;
  const pace = pacer();
  const content: TreeFile[] = [];
  for (const file of files) {
    if (!isIgnoreFile(file) && !isExcluded(file)) content.push(file);
    await pace();
  }
  return content;
}
