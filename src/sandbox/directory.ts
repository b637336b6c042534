import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, readFile, rename, rm, rmdir, writeFile } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { join, resolve } from 'node:path';
import { text } from 'node:stream/consumers';
import { Failure, messageOf } from '../util/errors.ts';
import { LOOPBACK, listen } from './loopback.ts';

/** It says that the entries below are a sandbox's own; once emptied by a clean stop, only the logs. */
const MARKER = '.davit-sandbox';

/** Everything that a sandbox writes. Nothing else in its directory is ever touched. */
const ENTRIES = {
  ready: 'sandbox.json',
  kubeconfig: 'kubeconfig',
  kubectl: 'bin/kubectl',
  state: 'state',
  logs: 'logs',
  cache: 'cache',
  registry: 'registry',
};

export type Paths = Record<keyof typeof ENTRIES | 'dir', string>;

interface Directory {
  paths: Paths;
  /** Removes the cluster and its credentials. Logs stay until the next start. */
  release(): Promise<void>;
}

/** A reader sees the old content or the new, never a part. */
export async function writeWhole(path: string, content: string | Buffer, mode = 0o600): Promise<void> {
  const partial = `${path}.${randomUUID()}`;
  await writeFile(partial, content, { mode });
  await rename(partial, path);
}

/** The marker holds a port at which a live sandbox repeats the marker. A process id could be reused; this cannot. */
async function isInUse(marker: string): Promise<boolean> {
  const port = Number.parseInt(marker);
  if (!(port > 0 && port < 65536)) return false;
  const socket = connect(port, LOOPBACK).setTimeout(3000, () => socket.destroy());
  return (await text(socket).catch(() => '')) === marker;
}

async function refuseIfTaken(dir: string): Promise<void> {
  const marker = await readFile(join(dir, MARKER), 'utf8').catch(() => undefined);
  if (marker !== undefined && (await isInUse(marker))) {
    throw new Failure(`a sandbox is already running in ${dir}: stop it, or choose another --dir`);
  }
  const isOurs = (entry: string): boolean => Boolean(marker) || (marker === '' && entry === ENTRIES.logs);
  const foreign = Object.values(ENTRIES).find((entry) => !isOurs(entry) && existsSync(join(dir, entry)));
  if (foreign) {
    throw new Failure(`${join(dir, foreign)} was not made by a sandbox, which needs that name: choose another --dir`);
  }
}

/** Takes a directory for a fresh cluster, clearing what an earlier sandbox left in it. */
export async function claimDirectory(path: string): Promise<Directory> {
  const dir = resolve(path);
  const entries = Object.entries(ENTRIES).map(([name, entry]) => [name, join(dir, entry)]);
  const paths = { dir, ...Object.fromEntries(entries) } as Paths;
  const remove = async (names: string[]): Promise<void> => {
    for (const name of names) await rm(join(dir, name), { recursive: true, force: true, maxRetries: 3 });
  };

  await refuseIfTaken(dir);
  let marker = '';
  const beacon = await listen(createServer((socket) => socket.on('error', () => {}).end(marker)));
  marker = `${beacon.port} ${randomUUID()}\n`;
  try {
    await mkdir(join(dir, 'bin'), { recursive: true });
    await writeWhole(join(dir, MARKER), marker);
    await remove(Object.values(ENTRIES));
    for (const made of [paths.state, paths.logs]) await mkdir(made, { mode: 0o700 });
  } catch (error) {
    await beacon.close();
    throw new Failure(`cannot keep a sandbox in ${dir}: ${messageOf(error)}`);
  }
  return {
    paths,
    release: async () => {
      try {
        await remove(Object.values(ENTRIES).filter((entry) => entry !== ENTRIES.logs));
        await rmdir(join(dir, 'bin')).catch(() => {});
        await writeFile(join(dir, MARKER), '').catch(() => {});
      } finally {
        await beacon.close();
      }
    },
  };
}
