// Watches of the objects that Davit manages: one per kind, started on first use, and limited to Davit's label.
import { FIELD_MANAGER, Label } from '../../api/keys.ts';
import { groupKindOf, groupOf, keyOf, type Manifest, type ObjectMeta } from '../../api/object.ts';
import type { Client } from '../kube/client.ts';
import { Informer } from '../kube/informer.ts';
import { CRDS, type Resource } from '../kube/resources.ts';
import { summarise, type LiveObject } from './live.ts';

type Address = Pick<ObjectMeta, 'name' | 'namespace'>;

interface LiveObjectsOptions {
  onChange: (now: LiveObject | undefined, before: LiveObject | undefined) => void;
  /** Any CRD came, changed or went, so the set of served APIs may differ. */
  onApiChange: (group: string) => void;
  onError: (error: unknown) => void;
}

const STATELESS_GROUPS = ['rbac.authorization.k8s.io', 'admissionregistration.k8s.io', 'console.openshift.io'];
const BULKY_OR_STATELESS_KINDS = ['Secret', 'ConfigMap', 'ServiceAccount', 'Service', groupKindOf(CRDS)];

export const isMetadataOnly = (resource: Resource): boolean =>
  STATELESS_GROUPS.includes(groupOf(resource.apiVersion)) || BULKY_OR_STATELESS_KINDS.includes(groupKindOf(resource));

export class LiveObjects {
  readonly #client: Client;
  readonly #options: LiveObjectsOptions;
  readonly #informers = new Map<string, Informer<Manifest, LiveObject>>();
  readonly #unheld = new Map<string | undefined, LiveObject>();

  constructor(client: Client, options: LiveObjectsOptions) {
    this.#client = client;
    this.#options = options;
  }

  /** Resolves once `get` can be trusted for this resource. */
  watch(resource: Resource): Promise<void> {
    return this.#informer(resource).start();
  }

  get(resource: Resource, address: Address): LiveObject | undefined {
    return this.#informer(resource).get(keyOf(address));
  }

  /** Asks the server, which also knows objects without our label. */
  async fetch(resource: Resource, address: Address): Promise<LiveObject | undefined> {
    const object = await this.#client.get(resource, address, { metadataOnly: isMetadataOnly(resource) });
    return object && this.observe(resource, object);
  }

  observe(resource: Resource, object: Manifest): LiveObject {
    // The watch would never tell us that an object without our label has gone.
    const isWatched = object.metadata.labels?.[Label.managedBy] === FIELD_MANAGER;
    return isWatched ? this.#informer(resource).observe(object) : summarise(resource, object);
  }

  /** Every watched object that passes the test, once each. */
  filter(test: (live: LiveObject) => boolean): LiveObject[] {
    const found = new Map<string | undefined, LiveObject>();
    for (const informer of this.#informers.values()) {
      for (const live of informer.values()) if (test(live)) found.set(live.metadata.uid, live);
    }
    return [...found.values()];
  }

  /** Those with this owner's label and no holder, as a restore from backup makes them. */
  unheld(ownerName: string | undefined): LiveObject[] {
    return [...this.#unheld.values()].filter(({ metadata }) => metadata.labels?.[Label.ownerName] === ownerName);
  }

  stop(): void {
    for (const informer of this.#informers.values()) informer.stop();
  }

  #informer(resource: Resource): Informer<Manifest, LiveObject> {
    const key = `${resource.apiVersion} ${resource.plural}`;
    let informer = this.#informers.get(key);
    if (informer) return informer;
    // The names of all CRDs are needed, to notice APIs that extensions wait for.
    const isCrds = groupKindOf(resource) === groupKindOf(CRDS);
    informer = new Informer<Manifest, LiveObject>(this.#client, resource, {
      labelSelector: isCrds ? undefined : `${Label.managedBy}=${FIELD_MANAGER}`,
      metadataOnly: isMetadataOnly(resource),
      keep: (object) => summarise(resource, object),
      onError: this.#options.onError,
      onUnserved: () => this.#unwatch(key),
      onChange: (now, before) => {
        if (isCrds) this.#crdChanged(now, before);
        this.#changed(now, before);
      },
    });
    this.#informers.set(key, informer);
    return informer;
  }

  #changed(now: LiveObject | undefined, before: LiveObject | undefined): void {
    this.#unheld.delete(before?.metadata.uid);
    if (now && !now.holder && now.metadata.labels?.[Label.ownerName]) this.#unheld.set(now.metadata.uid, now);
    this.#options.onChange(now, before);
  }

  #unwatch(key: string): void {
    const informer = this.#informers.get(key);
    informer?.stop();
    this.#informers.delete(key);
    for (const gone of informer?.values() ?? []) this.#changed(undefined, gone);
  }

  #crdChanged(now: LiveObject | undefined, before: LiveObject | undefined): void {
    const name = (now ?? before)?.metadata.name ?? '';
    const group = name.slice(name.indexOf('.') + 1);
    this.#client.discovery.forget(group);
    for (const [key, { resource }] of now ? [] : this.#informers) {
      if (`${resource.plural}.${groupOf(resource.apiVersion)}` === name) this.#unwatch(key);
    }
    this.#options.onApiChange(group);
  }
}
