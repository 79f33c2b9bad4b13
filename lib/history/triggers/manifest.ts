import {
  MANIFEST,
  shortHash,
  type InstalledObject,
  type TriggerObject,
  type WantedObject,
} from '../../dialects/triggers/program';
import type { TriggerCatalog } from '../../dialects/triggers/trigger-dialect';
import { dataSourceOf } from '../../typeorm/internals';
import { inStableOrder } from './columns';
import type { RecordingProgram } from './plan';
import { columnToken, historyToken } from './tokens';
import { Tracker } from '../tracking/tracker';

/** What a trigger says of itself, in a text that is part of its definition. */
export interface Manifest {
  /** Differs whenever the definition does. */
  fingerprint: string;
  /** What it records. */
  tokens: Set<string>;
}

/** One class's rows, or its links along one relation. */
export interface RecordedHistory {
  tracker: Tracker;
  relation?: string;
}

/** An object that the entities call for. */
export interface Definition extends WantedObject, Manifest {
  recordings: RecordedHistory[];
}

export type Installation = InstalledObject & Manifest;

function tokensOf({ tracker, relation }: RecordedHistory): string[] {
  const columns = relation === undefined ? tracker.recorded : [];
  return [
    historyToken(tracker, relation),
    ...columns.map((column) => columnToken(tracker, column, tracker.redacts(column) ? 'redacted' : 'value')),
  ];
}

/** PostgreSQL plans a trigger for the types that it first meets, so one is made anew whenever those may have changed. */
function typesOf({ tracker }: RecordedHistory): string {
  const types = inStableOrder(tracker.table, tracker.recorded).map(({ metadata }) => [
    dataSourceOf(tracker.metadata).driver.normalizeType(metadata),
    metadata.enum,
    metadata.enumName,
  ]);
  return JSON.stringify(types);
}

export function definitionsOf(catalog: TriggerCatalog, programs: readonly RecordingProgram[]): Definition[] {
  return catalog.objectsFor(programs).map((object) => {
    const emissions = programs.find(({ table }) => table === object.table)?.emissions;
    const all = object.moments
      .flatMap((moment) => emissions?.[moment] ?? [])
      .flatMap(({ trackers, relation }) => trackers.map((tracker) => ({ tracker, relation })));
    const recordings = [...new Map(all.map((each) => [historyToken(each.tracker, each.relation), each])).values()];
    const tokens = new Set(recordings.flatMap(tokensOf).sort());
    const fingerprint = shortHash(
      [...object.create, ...(object.madeBy ?? []), ...tokens, ...recordings.map(typesOf)].join(),
      16,
    );
    const create = object.create.map((sql) => sql.replace(MANIFEST, `rowkit:${fingerprint}:${[...tokens].join()}`));
    return { ...object, create, fingerprint, tokens, recordings };
  });
}

/** Those of the objects that have a manifest. Any other is not ours, whatever its name. */
export function installationsOf(objects: readonly InstalledObject[]): Installation[] {
  return objects.flatMap((object) => {
    const [, fingerprint, tokens = ''] = /rowkit:([0-9a-f]{16}):([0-9a-f,]*)/.exec(object.create.join()) ?? [];
    return fingerprint ? { ...object, fingerprint, tokens: new Set(tokens.split(',')) } : [];
  });
}

export function isSameObject(a: TriggerObject, b: TriggerObject): boolean {
  return a.name === b.name && a.table?.sql === b.table?.sql;
}

/** The object's name without the part that tells a table's triggers apart. */
const stemOf = ({ name }: TriggerObject): string => name.replace(/_[a-z]+$/, '');

/** Those of `found` that were made for a table under an earlier name, since they record the rows that `wanted` does. */
export function predecessorsOf(wanted: Definition, found: readonly Installation[]): Installation[] {
  if (!wanted.moments.includes('insert')) return [];
  const isForSameRows = (each: Installation): boolean =>
    each.name !== wanted.name &&
    (each.table ? each.table.sql === wanted.table?.sql : each.name.endsWith('_insert')) &&
    stemOf(each) !== stemOf(wanted) &&
    wanted.recordings.some(({ tracker, relation }) => each.tokens.has(historyToken(tracker, relation)));
  const stems = found.filter(isForSameRows).map(stemOf);
  return found.filter((each) => stems.includes(stemOf(each)));
}

export function isCurrent(wanted: Definition, found: Installation | undefined): boolean {
  return !!found && !found.defect && found.fingerprint === wanted.fingerprint;
}

/** Why a history cannot rely on what is installed. Triggers that record more, as newer ones may, are good enough. */
export function shortcomingOf(
  { tracker, relation }: RecordedHistory,
  wanted: Definition,
  found: Installation | undefined,
): string | undefined {
  const subject = `The trigger ${wanted.name}`;
  if (!found) return `${subject} is missing`;
  if (found.defect) return `${subject} ${found.defect}`;
  if (!found.tokens.has(historyToken(tracker, relation)))
    return `${subject} does not record ${relation ? `the links of ${relation}` : 'this entity'}`;
  for (const column of relation === undefined ? tracker.recorded : []) {
    const hasValue = found.tokens.has(columnToken(tracker, column, 'value'));
    if (hasValue && tracker.redacts(column)) return `${subject} records ${column.property}, which is redacted`;
    if (!hasValue && !found.tokens.has(columnToken(tracker, column, 'redacted')))
      return `${subject} does not record ${column.property}`;
  }
  return undefined;
}
