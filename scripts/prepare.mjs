// npm's `prepare` step. For `npm install --global git+URL`, npm leaks --global into the install that it runs in its
// temporary clone: that fetches no build tools, and links the global package to the clone, which is about to go.
import { execFileSync } from 'node:child_process';
import { existsSync, lstatSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';

const { _PACOTE_NO_PREPARE_: inTemporaryClone, npm_config_global_prefix: prefix = '' } = process.env;
const installed = join(prefix, 'lib', 'node_modules', 'davit');
const isLink = lstatSync(installed, { throwIfNoEntry: false })?.isSymbolicLink() && existsSync(installed);

if (inTemporaryClone && isLink && realpathSync(installed) === realpathSync('.')) {
  unlinkSync(installed);
  mkdirSync(installed);
}
if (!existsSync('node_modules/esbuild')) {
  execFileSync('npm', ['ci', '--global=false', '--include=dev', '--ignore-scripts'], { stdio: 'inherit' });
}
await import('./build.mjs');
