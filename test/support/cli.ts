import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { inPackage } from '../../src/util/package-root.ts';

export const DAVIT = inPackage('dist/davit.js');

export function run(file: string, args: string[], { input = '', env = {} } = {}) {
  return new Promise<{ code: number; stdout: string; stderr: string }>((done) => {
    const child = execFile(
      file,
      args,
      { maxBuffer: 2 ** 28, env: { ...process.env, ...env } },
      (error, stdout, stderr) => done({ code: error ? Number(error.code ?? 1) : 0, stdout, stderr }),
    );
    child.stdin?.on('error', () => {}).end(input);
  });
}

/** Runs the built executable, as a user would. */
export const davit = (...args: string[]) => run(DAVIT, args);

export function writeFiles(root: string, files: Record<string, string | Buffer | object>) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(
      join(root, path),
      typeof content === 'string' || Buffer.isBuffer(content) ? content : JSON.stringify(content),
    );
  }
  return root;
}

/** A directory of these files, removed when the test ends. Objects are written as JSON. */
export function scratch(files: Record<string, string | Buffer | object> = {}) {
  const root = mkdtempSync(join(tmpdir(), 'davit-test-'));
  onTestFinished(() => rmSync(root, { recursive: true, force: true }));
  return writeFiles(root, files);
}
