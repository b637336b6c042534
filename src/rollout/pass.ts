import type { Probe } from '../../api/cluster-object-set.ts';
import type { Client } from '../kube/client.ts';
import type { Resource } from '../kube/resources.ts';
import type { RevisionOwner } from './apply/applied-form.ts';
import type { Content, ManifestReader } from '../revision/content.ts';
import type { DeclaredObject } from '../revision/declared.ts';
import type { LiveObject } from './live.ts';
import type { LiveObjects } from './live-objects.ts';

/** Everything that one pass over one revision works with. */
export interface Pass {
  /** For reads. */
  client: Client;
  /** For writes to the revision's objects. It throws if they are not allowed yet. */
  writer: () => Client;
  objects: LiveObjects;
  manifests: ManifestReader;
  me: RevisionOwner;
  content: Content;
  probes: Probe[];
  /** Differs whenever `probes` does. */
  probesVersion: number;
  /** It has been complete before, so this pass is a repair. */
  succeeded: boolean;
  /** Whether changes to a CRD's conversion wait for the revision's Pods. */
  holdsConversion: boolean;
  certLifetimeSeconds: number;
}

/** A declared object with its place in the API, and what is there. */
export interface Located {
  declared: DeclaredObject;
  resource: Resource;
  address: { name: string; namespace?: string };
  live?: LiveObject;
}
