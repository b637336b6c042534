// Sorts the documents of the input by what is to be done with them.
import { GROUP } from '../../api/keys.ts';
import { groupOf } from '../../api/object.ts';
import { Failure } from '../util/errors.ts';
import { isObject, sortedJson, type JsonObject } from '../util/json.ts';
import { Source } from './source.ts';

const V0 = 'operators.coreos.com';
const ROLES = [
  { role: 'subscriptions', kind: 'Subscription', group: V0 },
  { role: 'groups', kind: 'OperatorGroup', group: V0 },
  { role: 'catalogs', kind: 'CatalogSource', group: V0 },
  { role: 'csvs', kind: 'ClusterServiceVersion', group: V0 },
  { role: 'extensions', kind: 'ClusterExtension', group: GROUP, apiVersion: `${GROUP}/v1alpha1` },
] as const;

export type Inventory = Record<(typeof ROLES)[number]['role'] | 'all', Source[]>;

export interface InputFile {
  name: string;
  documents: unknown[];
}

type Typed = JsonObject & { apiVersion: string; kind: string };

const isTyped = (value: unknown): value is Typed =>
  isObject(value) && typeof value.apiVersion === 'string' && typeof value.kind === 'string';

const roleOf = ({ apiVersion, kind }: Typed): (typeof ROLES)[number] | undefined =>
  ROLES.find(
    (row) =>
      row.kind === kind && ('apiVersion' in row ? row.apiVersion === apiVersion : row.group === groupOf(apiVersion)),
  );

export function takeInventory(files: InputFile[], defaultNamespace?: string): Inventory {
  const inventory: Inventory = { all: [], subscriptions: [], groups: [], catalogs: [], csvs: [], extensions: [] };
  const seen = new Map<string, Typed>();
  for (const { name, documents } of files)
    for (const [index, document] of documents.entries()) {
      if (!isTyped(document))
        throw new Failure(`${name}: object ${index + 1} is not a Kubernetes object: it needs apiVersion and kind`);
      const row = roleOf(document);
      const source = new Source(document, row?.group === V0 ? defaultNamespace : undefined);
      const earlier = row && seen.get(source.title);
      if (earlier && sortedJson(earlier) !== sortedJson(document))
        throw new Failure(`${name}: ${source.title} is given twice, with different content; keep one`);
      if (earlier) continue;
      inventory.all.push(source);
      if (row) {
        seen.set(source.title, document);
        inventory[row.role].push(source);
      } else source.warn(`left out: there is nothing to convert in a ${document.kind} of ${document.apiVersion}`);
    }
  return inventory;
}
