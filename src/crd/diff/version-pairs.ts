// Without a webhook, conversion only relabels an object and prunes it by the other version's schema.
import { setImmediate as yieldToEvents } from 'node:timers/promises';
import { sameJson } from '../data/values.ts';
import type { Crd, CrdVersion } from '../types.ts';
import type { Context } from './context.ts';
import { isError, listed, warning, type CrdFinding } from './finding.ts';
import { schemaChanges, type SchemaChange } from './schema.ts';
import {
  compareVersions,
  effectiveSchema,
  hasWebhook,
  storageVersion,
  storedVersions,
  versionNamed,
} from '../versions.ts';

interface Route {
  from: CrdVersion;
  to: CrdVersion;
  /** Clients move up from one served version to another, and expect their objects to stay valid. */
  upwards: boolean;
}

/** The conversions that objects can undergo. All reads and writes pass through the storage version. */
function routesOf(crd: Crd, stored: ReadonlySet<string>): Route[] {
  const inUse = crd.spec.versions.filter(({ name, served, storage }) => served || storage || stored.has(name));
  return inUse.flatMap((from) =>
    inUse.flatMap((to) => {
      const upwards = Boolean(from.served && to.served) && compareVersions(from.name, to.name) < 0;
      return from !== to && (upwards || to.storage || (from.storage && to.served)) ? [{ from, to, upwards }] : [];
    }),
  );
}

function hazards(crd: Crd, { from, to, upwards }: Route, context: Context): SchemaChange[] {
  const changes = schemaChanges(effectiveSchema(crd, from), effectiveSchema(crd, to), context);
  return changes.filter((change) => isError(change) && (upwards || change.effect === 'prunes'));
}

const identity = ({ path, check, message }: SchemaChange): string => [path, check, message].join('\0');

function newHazards(old: Crd, next: Crd, before: Route | undefined, route: Route, context: Context): SchemaChange[] {
  // Under a webhook the old differences were harmless; once it is gone, they count.
  const comparable = before && (!hasWebhook(old) || hasWebhook(next));
  const known = new Set(comparable ? hazards(old, before, context).map(identity) : []);
  // What only one version's clients could not see is erased for all when that version becomes the storage.
  const storageMoves =
    route.to.storage && storageVersion(old) !== route.to.name && storedVersions(old).has(route.from.name);
  const isNew = (change: SchemaChange): boolean =>
    !known.has(identity(change)) || Boolean(storageMoves && change.effect === 'prunes');
  return hazards(next, route, context).filter(isNew);
}

function describe({ from, to }: Route, change: SchemaChange): string {
  if (change.check !== 'existingFieldRemoval') return change.message;
  const when = to.storage ? `objects are stored as ${to.name}` : `a client updates an object through ${to.name}`;
  return `${from.name} has this field and ${to.name} does not; with no conversion webhook it is lost when ${when}`;
}

export async function versionPairFindings(old: Crd, next: Crd, context: Context): Promise<CrdFinding[]> {
  const crd = next.metadata.name;
  const findings: CrdFinding[][] = [];
  const labelOf = ({ from, to }: Route): string => `${from.name} ${to.name}`;
  const oldRoutes = new Map(routesOf(old, storedVersions(old)).map((route) => [labelOf(route), route]));
  const entrusted = new Set<string>();
  const isUnchanged = (version: CrdVersion): boolean => sameJson(version, versionNamed(old, version.name));

  for (const route of routesOf(next, storedVersions(old))) {
    const [version, toVersion] = [route.from.name, route.to.name];
    if (hasWebhook(old) === hasWebhook(next) && isUnchanged(route.from) && isUnchanged(route.to)) continue;
    await yieldToEvents();
    const changes = newHazards(old, next, oldRoutes.get(labelOf(route)), route, context);
    if (!hasWebhook(next)) {
      findings.push(
        changes.map((change) => ({ ...change, message: describe(route, change), crd, version, toVersion })),
      );
    } else if (changes.some(({ effect }) => effect === 'prunes')) entrusted.add(version).add(toVersion);
  }

  if (entrusted.size === 0) return findings.flat();
  const message = `versions ${listed(entrusted)} differ in new ways, and only the conversion webhook keeps their data`;
  return [{ ...warning('conversion', message), crd }];
}
