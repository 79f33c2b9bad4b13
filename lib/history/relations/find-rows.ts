import type { Params } from '../../dialects/params';
import type { Lock } from '../../dialects/rows';
import { isPlainName } from '../../dialects/search';
import { BATCH_ROWS, filterBy, readRows } from '../../rows/read';
import type { Reader } from '../../rows/reader';
import type { Column } from '../../schema/column';
import { idPartOf } from '../../schema/id-part';
import { fitToColumn } from '../../schema/retyping';
import type { StoredRow, Selection, Table } from '../../schema/table';
import { chunks } from '../../support/collections';
import { isKnown, portableOf, type Encoded, type Values } from '../../values/encoded';
import { mapValues, UNSTORABLE_TEXT } from '../../values/packing';
import { carriesState } from '../reading/fold';
import { BULK_EVENTS } from '../reading/replay';
import { findKey, historyIds } from '../tracking/row-ids';
import { indexedPart, leadingColumn, parentColumnOf, parentSql } from '../tracking/search-indexes';
import type { Tracker } from '../tracking/tracker';

function partOf(column: Column, value: Encoded): string {
  const part = idPartOf(column, value);
  return typeof part === 'string' ? part : JSON.stringify(part);
}

/** Text that is equal for the two ends of a relation; `undefined` where a value is null or not known. */
export function tieOf(columns: readonly Column[], values: Values | undefined): string | undefined {
  const parts = columns.map((column) => {
    const value = values?.[column.path];
    const part = isKnown(value) && portableOf(value) !== null ? partOf(column, value) : undefined;
    return column.ignoresCase ? part?.toLowerCase() : part;
  });
  return parts.includes(undefined) ? undefined : JSON.stringify(parts);
}

/** The values that the columns `to` have where they are equal to `from`. */
export function carryOver(values: Values, from: readonly Column[], to: readonly Column[]): Values {
  return Object.fromEntries(
    to.map((column, index) => {
      const value = values[from[index]?.path ?? ''] ?? null;
      return [column.path, fitToColumn(column, value) ?? value];
    }),
  );
}

/** An event's values of `columns`, by column, in the types that they were recorded under. */
export function recordedIn(tracker: Tracker, recorded: Values | null, columns: readonly Column[]): Values {
  const values = tracker.current(recorded ?? {});
  return Object.fromEntries(
    columns.flatMap(({ path, property }) => (values[property] === undefined ? [] : [[path, values[property]]])),
  );
}

export function isKeyOf({ keys }: Table, columns: readonly Column[]): boolean {
  return columns.length === keys.length && keys.every((key) => columns.includes(key));
}

/** The rows that have one of `wanted` in `columns` now. */
export async function readWith(
  reader: Reader,
  table: Table,
  columns: readonly Column[],
  wanted: readonly Values[],
  lock: Lock = 'none',
  of?: Selection,
): Promise<StoredRow[]> {
  const distinct = new Map(wanted.map((values) => [tieOf(columns, values), values]));
  distinct.delete(undefined);
  const rows: StoredRow[] = [];
  for (const part of chunks([...distinct.values()], BATCH_ROWS)) {
    const tuples = part.map((values) => table.tuple({ rowId: '', values }, columns));
    for (const row of await readRows(reader, table, filterBy(table, columns, tuples), lock, of)) rows.push(row);
  }
  return rows;
}

/** A condition for the events in which a row has or leaves one of `wanted`, and perhaps for some more. */
function mayConcern(
  { readsArchive }: Reader,
  tracker: Tracker,
  columns: readonly Column[],
  wanted: readonly Values[],
  params: Params,
): string {
  const { events, table, name } = tracker;
  const { dialect } = table;
  const leading = leadingColumn(
    columns.map(({ metadata }) => metadata),
    dialect,
  );
  const column = columns.find(({ metadata }) => metadata === leading);
  const texts = column ? wanted.map((values) => partOf(column, values[column.path] ?? null)) : [];
  const own = `${events.sql.entity} = ${params.add(name)}`;
  if (!column || !tracker.namesOf(column).every(isPlainName) || texts.some((text) => UNSTORABLE_TEXT.test(text)))
    return own;
  const indexed = !readsArchive && parentColumnOf(events.table.metadata, name, column.property);
  const sql = indexed ? dialect.names.escape(indexed) : parentSql(dialect, events.sql, tracker.namesOf(column));
  // A padded `char` loses its spaces on the way to text.
  const forms = new Set(texts.flatMap((text) => [text, text.trimEnd()]).map(indexedPart));
  return `${own} AND ${dialect.search.isAmongKeys(sql, [...forms], params, dialect.rows)}`;
}

/** The keys as given, then in small letters and in capitals, where a row that is gone may have spelt its key so. */
function inEachCase(table: Table, keys: readonly Values[]): readonly Values[] {
  if (!table.keys.some(({ ignoresCase }) => ignoresCase)) return keys;
  const respelt = (spell: (text: string) => string): Values[] =>
    keys.map(
      (values) =>
        mapValues(values, (value, path) =>
          typeof value === 'string' && table.find(path)?.ignoresCase ? spell(value) : value,
        ) as Values,
    );
  return [...keys, ...respelt((text) => text.toLowerCase()), ...respelt((text) => text.toUpperCase())];
}

/**
 * The ids of the rows that have ever had one of `wanted` in `columns`. A row that has it now is in the table, and any
 * other has an event in which it left. The table is read first, so a row that moves meanwhile is not missed.
 */
export async function findRows(
  reader: Reader,
  tracker: Tracker,
  columns: readonly Column[],
  given: readonly Values[],
  lock: Lock = 'none',
): Promise<Map<string, StoredRow | undefined>> {
  const { table, events } = tracker;
  const wanted = given.filter((values) => tieOf(columns, values) !== undefined);
  const selection = table.select([
    ...new Set([...table.keys, ...columns, ...(table.discriminator ? [table.discriminator] : [])]),
  ]);
  const live = await readWith(reader, table, columns, wanted, lock, selection);
  const ids = await historyIds(reader, tracker, live);
  const found = new Map<string, StoredRow | undefined>(ids.map((rowId, index) => [rowId, live[index]]));
  const note = (rowId: string): unknown => found.has(rowId) || found.set(rowId, undefined);
  if (isKeyOf(table, columns)) {
    const keys = inEachCase(table, wanted).map((values) => table.storedRowOf(values));
    for (const rowId of await historyIds(reader, tracker, keys)) note(rowId);
    return found;
  }
  for (const part of chunks(wanted, BATCH_ROWS)) {
    const sought = columns.map((column) => new Set(part.map((values) => tieOf([column], values))));
    const holds = (values: Values): boolean =>
      Object.keys(values).length > 0 &&
      columns.every((column, index) => !(column.path in values) || sought[index]?.has(tieOf([column], values)));
    const where = (params: Params): string => mayConcern(reader, tracker, columns, part, params);
    for await (const page of events.pages(reader, where, 0, { limit: BULK_EVENTS })) {
      for (const { rowId, details, previous } of page.filter(carriesState))
        if ([details, previous].some((values) => holds(recordedIn(tracker, values, columns)))) note(rowId);
    }
  }
  return found;
}

/** The rows with these history ids that the table has. */
export async function readLive(
  reader: Reader,
  tracker: Tracker,
  rowIds: Iterable<string>,
  lock: Lock = 'none',
): Promise<Map<string, StoredRow>> {
  const { table } = tracker;
  const keys: Values[] = [];
  for (const rowId of rowIds) keys.push((await findKey(reader, tracker, rowId))?.values ?? {});
  const rows = await readWith(reader, table, table.keys, keys, lock);
  const ids = await historyIds(reader, tracker, rows);
  return new Map(rows.map((row, index) => [ids[index] ?? row.rowId, row]));
}
