// Lets `npm start` and `npm test` work on a fresh clone: installs if needed, and builds.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';

if (existsSync('node_modules/esbuild')) await import('./build.mjs');
else execFileSync('npm', ['ci', '--include=dev'], { stdio: 'inherit' });
