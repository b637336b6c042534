// Builds the control plane once per version of its sources, for every clone and test run of this user.
import { createHash } from 'node:crypto';
import { accessSync, constants, existsSync, readFileSync, readdirSync } from 'node:fs';
import { mkdir, rename, rm, stat, utimes, writeFile } from 'node:fs/promises';
import { delimiter, dirname, join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Failure, codeOf } from '../util/errors.ts';
import { homeDir } from '../util/home.ts';
import { inPackage } from '../util/package-root.ts';
import { Child } from './child.ts';

export const KUBERNETES_VERSION = 'v1.36.3';

export const GO_MISSING =
  'the sandbox builds its Kubernetes control plane with Go, which is not on the PATH: ' +
  'install Go 1.26 or later (https://go.dev/dl) and try again';

const SOURCES = inPackage('src/sandbox/control-plane');
const FLAGS = [
  '-trimpath',
  '-gcflags=all=-dwarf=false',
  `-ldflags=-s -w -X k8s.io/component-base/version.gitVersion=${KUBERNETES_VERSION}`,
];
const REPORT_EVERY_MS = 10_000;
/** A builder touches its lock at every report, so one this old has lost its owner. */
const STALE_LOCK_MS = 3 * REPORT_EVERY_MS;

type Progress = (message: string) => void;

export function userCacheDir(): string {
  const usual = join(homeDir(), process.platform === 'darwin' ? 'Library/Caches' : '.cache');
  return resolve(process.env.XDG_CACHE_HOME || usual, 'davit');
}

function binaryPath(): string {
  const hash = createHash('sha256').update([process.platform, process.arch, ...FLAGS].join('\0'));
  const sources = readdirSync(SOURCES).filter((name) => /\.(go|mod|sum)$/.test(name));
  for (const name of sources.sort()) hash.update(`\0${name}\0`).update(readFileSync(join(SOURCES, name)));
  return join(userCacheDir(), `control-plane-${hash.digest('hex').slice(0, 16)}`);
}

function hasGo(dir: string): boolean {
  try {
    accessSync(join(dir, 'go'), constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

/** Whether the control plane is built already, or can be. */
export const canRunSandbox = (): boolean =>
  existsSync(binaryPath()) || (process.env.PATH ?? '').split(delimiter).some(hasGo);

async function tryLock(lock: string): Promise<boolean> {
  try {
    await writeFile(lock, '', { flag: 'wx' });
    return true;
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw error;
    const held = await stat(lock).catch(() => undefined);
    if (held && Date.now() - held.mtimeMs > STALE_LOCK_MS) await rm(lock, { force: true });
    return false;
  }
}

async function build(binary: string, lock: string, progress: Progress, signal?: AbortSignal): Promise<void> {
  progress(`Building Kubernetes ${KUBERNETES_VERSION} and etcd. This happens once, and takes 5 minutes or more.`);
  const partial = `${binary}.${process.pid}`;
  const began = Date.now();
  let [modules, packages] = [0, 0];
  const go = new Child({
    name: 'go build',
    file: 'go',
    args: ['build', '-v', '-buildvcs=false', ...FLAGS, '-o', partial, '.'],
    cwd: SOURCES,
    env: { ...process.env, CGO_ENABLED: '0', GOWORK: 'off', GOOS: '', GOARCH: '' },
    onLine: (line) => void (line.startsWith('go: ') ? modules++ : packages++),
  });
  const ticker = setInterval(() => {
    const seconds = Math.round((Date.now() - began) / 1000);
    progress(`  ${seconds} s: ${packages ? `${packages} packages compiled` : `${modules} modules fetched`}`);
    utimes(lock, new Date(), new Date()).catch(() => {});
  }, REPORT_EVERY_MS);
  const abort = (): void => void go.stop('SIGINT');
  signal?.addEventListener('abort', abort);
  try {
    if ((await go.exited) !== 0) throw go.failure('failed');
    await rename(partial, binary);
  } finally {
    clearInterval(ticker);
    signal?.removeEventListener('abort', abort);
    await rm(partial, { force: true });
  }
}

/** The path of the control plane's executable, which is built first if need be. */
export async function controlPlaneBinary(progress: Progress, signal?: AbortSignal): Promise<string> {
  const binary = binaryPath();
  const lock = `${binary}.lock`;
  if (!canRunSandbox()) throw new Failure(GO_MISSING);
  await mkdir(dirname(binary), { recursive: true });
  for (let waits = 0; !existsSync(binary); waits++) {
    if (await tryLock(lock)) {
      try {
        if (!existsSync(binary)) await build(binary, lock, progress, signal);
      } finally {
        await rm(lock, { force: true });
      }
    } else {
      if (waits % 30 === 0) progress('Waiting for another build of the control plane.');
      await sleep(1000, undefined, { signal });
    }
  }
  return binary;
}
