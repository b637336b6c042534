// Converts OLM v0 and v1alpha1 resources to v1, and accounts for everything that does not carry over.
import type { Manifest } from '../../api/object.ts';
import { Failure } from '../util/errors.ts';
import { valueAt } from '../util/json.ts';
import { convertCatalogSource } from './catalog-source.ts';
import { checkConverted } from './check.ts';
import { takeInventory, type InputFile, type Inventory } from './inventory.ts';
import { readOperatorGroup, type Tenancy } from './operator-group.ts';
import type { MigrationNote, Source } from './source.ts';
import { convertSubscription, type Context } from './subscription.ts';
import { convertV1alpha1 } from './v1alpha1.ts';

interface Migration {
  /** ClusterCatalogs, then ClusterExtensions. */
  objects: Manifest[];
  /** In the order of the input. */
  findings: MigrationNote[];
  replacesSubscriptions: boolean;
}

/** Selectors find a catalog by a label, whose value its name must fit. */
const MAX_NAME = { catalog: 63, extension: 253 };

/** Namespaced objects become cluster-scoped ones, so a name that several share gets the namespace too. */
function clusterWideNames(sources: Source[], maxLength: number): Map<Source, string> {
  const names = new Map<Source, string>();
  const taken = new Set<string>();
  for (const source of sources) {
    const shared = sources.some((other) => other !== source && other.name === source.name);
    const base = shared && source.namespace ? `${source.name}-${source.namespace}` : source.name;
    const fitted = (suffix: string): string => base.slice(0, maxLength - suffix.length).replace(/[-.]+$/, '') + suffix;
    let name = fitted('');
    for (let count = 2; taken.has(name); count++) name = fitted(`-${count}`);
    names.set(source, name);
    taken.add(name);
  }
  return names;
}

async function convertEach(
  names: Map<Source, string>,
  convert: (source: Source, name: string) => Manifest,
): Promise<Map<Source, Manifest>> {
  const converted = new Map<Source, Manifest>();
  for (const [source, name] of names) {
    try {
      source.requiredText('metadata.name');
      source.text('metadata.namespace');
      const object = convert(source, name);
      await checkConverted(object);
      if (name !== source.name) source.warn(`the ${object.kind} is named ${name}, to be unique and short enough`);
      source.reportUnread();
      converted.set(source, object);
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      // Warnings about an object that is not printed would only hide the error.
      source.findings.length = 0;
      source.report('error', `not converted: ${error.message}`);
    }
  }
  return converted;
}

function tenancyOf(subscription: Source, groups: Source[]): Tenancy | undefined {
  const [group, ...others] = groups.filter(({ namespace }) => namespace === subscription.namespace);
  if (!group) return undefined;
  if (others.length > 0)
    throw new Failure(`its namespace has ${others.length + 1} OperatorGroups; keep the one that applies`);
  try {
    return readOperatorGroup(group);
  } catch (error) {
    throw error instanceof Failure ? error.prefixed(`${group.title}: `) : error;
  }
}

function contextOf(subscription: Source, name: string, inventory: Inventory, catalogs: Map<Source, Manifest>): Context {
  return {
    name,
    tenancy: tenancyOf(subscription, inventory.groups),
    catalogFor: (wanted, namespace) =>
      [...catalogs].find(([it]) => it.name === wanted && (it.namespace ?? namespace) === namespace)?.[1].metadata.name,
    versionOf: (csvName) => inventory.csvs.find((csv) => csv.name === csvName)?.text('spec.version'),
  };
}

function warnOfRepeatedPackages(extensions: Map<Source, Manifest>): void {
  const first = new Map<unknown, Source>();
  for (const [source, object] of extensions) {
    const packageName = valueAt(object, ['spec', 'source', 'catalog', 'packageName']);
    const other = first.get(packageName);
    if (other) source.warn(`${other.title} installs the same package, and only one extension can own its CRDs`);
    else first.set(packageName, source);
  }
}

export async function migrate(files: InputFile[], defaultNamespace?: string): Promise<Migration> {
  const inventory = takeInventory(files, defaultNamespace);
  const { subscriptions, groups } = inventory;
  const catalogs = await convertEach(clusterWideNames(inventory.catalogs, MAX_NAME.catalog), convertCatalogSource);
  const extensions = await convertEach(
    clusterWideNames([...inventory.extensions, ...subscriptions], MAX_NAME.extension),
    (source, name) =>
      subscriptions.includes(source)
        ? convertSubscription(source, contextOf(source, name, inventory, catalogs))
        : convertV1alpha1(source, name),
  );
  warnOfRepeatedPackages(extensions);
  for (const group of groups)
    if (!subscriptions.some(({ namespace }) => namespace === group.namespace))
      group.warn('left out: the input has no Subscription in its namespace');
  return {
    objects: [...catalogs.values(), ...extensions.values()],
    findings: inventory.all.flatMap(({ findings }) => findings),
    replacesSubscriptions: subscriptions.some((source) => extensions.has(source)),
  };
}
