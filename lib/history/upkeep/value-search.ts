// Finds texts in every part of the stored events, and works out each event without them.
import type { ObjectLiteral } from 'typeorm';
import { BATCH_ROWS, readRows } from '../../rows/read';
import type { Reader } from '../../rows/reader';
import type { Column } from '../../schema/column';
import { chunks, isObject } from '../../support/collections';
import type { Values } from '../../values/encoded';
import { pack } from '../../values/packing';
import { Assignment } from '../../writes/core/assignment';
import type { EventFields, EventTable } from '../events/event-table';
import { LINK_EVENTS, STATE_EVENTS } from '../events/row-event';
import { JSON_FIELDS, type StoredEvent } from '../events/stored-event';
import { isPruned } from '../reading/fold';
import { holdsBytes } from '../search/text-filter';
import type { Tracker } from '../tracking/tracker';
import { repacked } from './repack';
import type { ValueEraser } from './value-eraser';
import { idsWhere } from '../events/same-rows';
import { NOTICES } from '../events/publication';

/** What one event has of the texts. */
export interface Finding {
  event: StoredEvent;
  tracker: Tracker | undefined;
  /** The event's columns without them. */
  fields: EventFields;
  others: Assignment[];
  /** The row's properties that had one, and the event's own columns. */
  properties: string[];
  columns: string[];
  /** Where it has one in a primary key, which cannot go. */
  keys: string[];
}

export const hasChanges = ({ properties, columns }: Finding): boolean => properties.length + columns.length > 0;

/** The actor, and the text and JSON columns that the event entity adds. */
function plainColumns({ column, added }: EventTable): Column[] {
  return [
    column.actor,
    ...added.filter(({ kind, metadata }) => ['text', 'json'].includes(kind) && !metadata.isDiscriminator),
  ];
}

function searchRowValues(finding: Finding, field: 'details' | 'previous' | 'checkpoint', eraser: ValueEraser): void {
  const { event, tracker } = finding;
  const changed: Values = {};
  for (const [path, value] of Object.entries(event[field] ?? {})) {
    const property = tracker?.currentPath(path) ?? path;
    if (!eraser.isIn(value) || holdsBytes(tracker, path)) continue;
    const column = tracker?.table.columns.find((each) => each.property === property);
    if (column && (column.metadata.isPrimary || column === tracker?.table.discriminator)) finding.keys.push(property);
    else {
      changed[path] = eraser.fromColumn(value, column?.exact.type === 'json');
      finding.properties.push(property);
    }
  }
  if (Object.keys(changed).length > 0) finding.fields[field] = repacked(event, field, changed);
}

function findingOf(
  events: EventTable,
  event: StoredEvent,
  plain: Values,
  tracker: Tracker | undefined,
  eraser: ValueEraser,
): Finding {
  const finding: Finding = { event, tracker, fields: {}, others: [], properties: [], columns: [], keys: [] };
  const searchJson = (field: 'details' | 'previous' | 'context'): void => {
    const rest = eraser.fromJson(event[field]);
    if (rest === event[field]) return;
    finding.fields[field] = pack(rest);
    finding.columns.push(field);
  };
  if (eraser.isIn(event.rowId))
    finding.keys.push(...(tracker?.table.keys.map(({ property }) => property) ?? ['rowId']));
  if (STATE_EVENTS.includes(event.event))
    for (const field of ['details', 'previous'] as const) searchRowValues(finding, field, eraser);
  else if (LINK_EVENTS.includes(event.event)) {
    const key = event.details?.key;
    if (isObject(key) && eraser.isIn(Object.values(key)))
      finding.keys.push(String(event.details?.relation as ObjectLiteral[string]));
  } else if (event.event !== 'erase' && event.entity !== NOTICES)
    for (const field of ['details', 'previous'] as const) searchJson(field);
  searchRowValues(finding, 'checkpoint', eraser);
  if (!isPruned(event)) searchJson('context');
  for (const column of plainColumns(events).filter(({ path }) => eraser.isIn(plain[path]))) {
    if (tracker?.backLink.some(([link]) => link === column)) continue;
    const blank = column.kind === 'json' ? {} : '';
    finding.others.push(Assignment.exact(column, column.metadata.isNullable ? null : blank));
    finding.columns.push(column.property);
  }
  return finding;
}

/** The ids of the events that may have one of the texts, from one scan of the table. */
export function candidateIds(reader: Reader, events: EventTable, eraser: ValueEraser): Promise<number[]> {
  const { sql } = events;
  const columns = [
    sql.rowId,
    ...JSON_FIELDS.map((field) => sql[field]),
    ...plainColumns(events).map((each) => each.sql),
  ];
  return idsWhere(reader, events, (params) => eraser.sql(reader.dialect.search, columns, params));
}

/** Goes through these events, and yields what each page has of the texts. `trackers` are those that write into the table. */
export async function* findingsIn(
  reader: Reader,
  { events, trackers }: { events: EventTable; trackers: readonly Tracker[] },
  ids: readonly number[],
  eraser: ValueEraser,
  lock: 'none' | 'change',
): AsyncGenerator<Finding[]> {
  const selection = events.table.select([events.column.id, ...plainColumns(events)]);
  for (const part of chunks(ids, BATCH_ROWS)) {
    const filter = events.byIds(part);
    const plain = new Map(
      (await readRows(reader, events.table, filter, lock, selection)).map((row) => [Number(row.rowId), row.values]),
    );
    for await (const page of events.load(reader, await events.listByIds(reader, part, lock), lock)) {
      yield page.map((event) =>
        findingOf(
          events,
          event,
          plain.get(event.id) ?? {},
          trackers.find(({ name }) => name === event.entity),
          eraser,
        ),
      );
    }
  }
}
