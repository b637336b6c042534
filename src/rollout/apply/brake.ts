// Another controller may undo each repair at once. This slows such a fight down, and finds out who it is with.
import type { FieldSet, ManagedFieldsEntry } from '../../../api/object.ts';
import type { DeclaredObject } from '../../revision/declared.ts';
import { Failure } from '../../util/errors.ts';
import { valueAt } from '../../util/json.ts';
import { describe, refTo } from '../live.ts';
import type { Located, Pass } from '../pass.ts';
import { appliedFields, fieldName, foreignEntries, lostFields } from './fields.ts';

const FREE_REPAIRS = 5;
const PAUSE_MS = 10_000;
const MAX_PAUSE_MS = 30_000;
/** A repair that holds this long has ended the fight, and one that holds for the longer time is forgotten. */
const HOLDS_MS = 5000;
const FORGET_MS = 90_000;
const FIELDS_NAMED = 5;

export const pausedUntil = ({ repairs }: DeclaredObject): number =>
  repairs?.conflict ? repairs.lastAt + Math.min(PAUSE_MS * (repairs.count - FREE_REPAIRS + 1), MAX_PAUSE_MS) : 0;

/** Until when an object that is in order still counts as fought over. */
export const contestedUntil = ({ repairs }: DeclaredObject): number =>
  repairs?.conflict ? repairs.lastAt + HOLDS_MS : 0;

function describeConflict(before: FieldSet, entries: ManagedFieldsEntry[]): { fields: string; manager: string } {
  const lost = lostFields(before, appliedFields(entries) ?? {});
  const others = foreignEntries(entries).sort((a, b) => (b.time ?? '').localeCompare(a.time ?? ''));
  // Nobody owns a field that was removed, so then the latest writer is named.
  const owner = others.find(({ fieldsV1 }) => lost.some((keys) => valueAt(fieldsV1, keys))) ?? others[0];
  const fields = lost.slice(0, FIELDS_NAMED).map(fieldName).join(', ');
  return { fields: fields || 'metadata', manager: owner?.manager ?? '' };
}

async function conflictOver({ client }: Pass, { declared, resource, address }: Located): Promise<Failure> {
  const live = await client.get(resource, address, { metadataOnly: true });
  const [object, data] = [describe(resource, address), refTo(resource, address)];
  if (!live)
    return new Failure(`${object}: something keeps deleting it, so its repair is slowed down`, {
      code: 'FieldConflict',
      data,
    });
  const before = JSON.parse(declared.verified?.fields ?? '{}') as FieldSet;
  const { fields, manager } = describeConflict(before, live.metadata.managedFields ?? []);
  const message =
    `${object}: ${manager ? `field manager ${JSON.stringify(manager)}` : 'something'} keeps changing ${fields}, ` +
    'so its repair is slowed down; stop that, or list the field in spec.drift.ignore';
  return new Failure(message, { code: 'FieldConflict', data: { ...data, fields, manager } });
}

/** What `declared.repairs` is to be once this repair is made. Call it before, while the other side's change is there. */
export async function withRepair(pass: Pass, located: Located): Promise<DeclaredObject['repairs']> {
  const { repairs } = located.declared;
  const count = repairs && Date.now() - repairs.lastAt < FORGET_MS ? repairs.count + 1 : 1;
  return { count, lastAt: Date.now(), conflict: count >= FREE_REPAIRS ? await conflictOver(pass, located) : undefined };
}
