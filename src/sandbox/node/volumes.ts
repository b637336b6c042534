import { randomUUID } from 'node:crypto';
import { mkdirSync, readdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join, posix } from 'node:path';
import type { Client } from '../../kube/client.ts';
import { Informer } from '../../kube/informer.ts';
import { CONFIG_MAPS, SECRETS } from '../../kube/resources.ts';
import { messageOf } from '../../util/errors.ts';
import { type DataObject, entriesOf } from './environment.ts';
import type { Container, Pod, Volume } from './pod.ts';

/** Where a container's path lies under `root`, whatever `..` it holds. */
export const under = (root: string, path: string): string => join(root, posix.resolve('/', path));

/** Swaps all files at once through a `..data` link, as a kubelet does, so that a certificate never meets the wrong key. */
function project(dir: string, files: Map<string, Buffer>): void {
  const version = `..${randomUUID()}`;
  mkdirSync(join(dir, version), { recursive: true });
  for (const [path, content] of files) {
    const file = under(join(dir, version), path);
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, content);
  }
  symlinkSync(version, join(dir, '..next'));
  renameSync(join(dir, '..next'), join(dir, '..data'));
  const missing = new Set(readdirSync(join(dir, version)));
  for (const entry of readdirSync(dir, { withFileTypes: true })) {
    if (missing.delete(entry.name) || entry.name === version || entry.name === '..data') continue;
    if (entry.isSymbolicLink() || entry.name.startsWith('..')) rmSync(join(dir, entry.name), { recursive: true });
  }
  for (const name of missing) symlinkSync(join('..data', name), join(dir, name));
}

/** A Secret or ConfigMap volume, kept up to date in a directory. */
export class Mount {
  /** Why the container cannot start yet. */
  problem: string | undefined;
  readonly #informer: Informer<DataObject>;
  readonly #refresh: () => void;

  constructor(client: Client, namespace: string | undefined, { secret, configMap }: Volume, dir: string) {
    const resource = secret ? SECRETS : CONFIG_MAPS;
    const name = secret?.secretName ?? configMap?.name;
    const { items, optional } = secret ?? configMap ?? {};
    const write = (object: DataObject | undefined): string | undefined => {
      if (!object && !optional) return `${resource.kind} "${name}" not found`;
      const entries = entriesOf(object);
      const files = new Map<string, Buffer>(items ? [] : entries);
      for (const { key, path } of items ?? []) {
        const content = entries.get(key);
        if (content) files.set(path, content);
        else if (!optional) return `${resource.kind} "${name}" has no key "${key}"`;
      }
      project(dir, files);
      return undefined;
    };
    this.#refresh = () => {
      try {
        this.problem = write(this.#informer.get(`${namespace}/${name}`));
      } catch (error) {
        this.problem = messageOf(error);
      }
    };
    const fieldSelector = `metadata.name=${name}`;
    this.#informer = new Informer(client, resource, { namespace, fieldSelector, onChange: this.#refresh });
  }

  async start(): Promise<void> {
    await this.#informer.start();
    this.#refresh();
  }

  stop(): void {
    this.#informer.stop();
  }
}

export function mountsOf(client: Client, pod: Pod, container: Container, root: string): Mount[] {
  return (container.volumeMounts ?? []).flatMap(({ name, mountPath }) => {
    const volume = pod.spec.volumes?.find((candidate) => candidate.name === name);
    if (!volume?.secret && !volume?.configMap) return [];
    return new Mount(client, pod.metadata.namespace, volume, under(root, mountPath));
  });
}
