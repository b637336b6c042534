import { ignoring } from './api-error.ts';
import { versionPath, type Resource } from './resources.ts';

interface ResourceList {
  resources?: { name: string; kind: string; namespaced: boolean }[];
}

/** Maps kinds to resources, one API version at a time. Only hits are remembered, since APIs appear. */
export class Discovery {
  readonly #get: (path: string) => Promise<unknown>;
  readonly #known = new Map<string, Resource[]>();
  readonly #asking = new Map<string, Promise<Resource[]>>();

  constructor(get: (path: string) => Promise<unknown>) {
    this.#get = get;
  }

  /** Undefined if the cluster does not serve this kind in this version. */
  async find(apiVersion: string, kind: string): Promise<Resource | undefined> {
    const matches = (resource: Resource): boolean => resource.kind === kind;
    return this.#known.get(apiVersion)?.find(matches) ?? (await this.#ask(apiVersion)).find(matches);
  }

  /** To be called when a group's APIs may have gone. */
  forget(group: string): void {
    for (const apiVersion of this.#known.keys()) if (apiVersion.startsWith(`${group}/`)) this.#known.delete(apiVersion);
  }

  async serverVersion(): Promise<string> {
    return ((await this.#get('/version')) as { gitVersion: string }).gitVersion;
  }

  #ask(apiVersion: string): Promise<Resource[]> {
    let asking = this.#asking.get(apiVersion);
    if (!asking) {
      asking = this.#fetch(apiVersion).finally(() => this.#asking.delete(apiVersion));
      this.#asking.set(apiVersion, asking);
    }
    return asking;
  }

  async #fetch(apiVersion: string): Promise<Resource[]> {
    const list = (await this.#get(versionPath(apiVersion)).catch(ignoring(404))) as ResourceList | undefined;
    const resources = (list?.resources ?? [])
      .filter(({ name }) => !name.includes('/'))
      .map(({ name, kind, namespaced }) => ({ apiVersion, kind, plural: name, namespaced }));
    this.#known.set(apiVersion, resources);
    return resources;
  }
}
