import type { ObjectLiteral } from 'typeorm';
import { Params } from '../../dialects/params';
import type { Lock } from '../../dialects/rows';
import { RowkitError, show } from '../../errors';
import { BATCH_ROWS, readByKeys, readRows } from '../../rows/read';
import type { Reader } from '../../rows/reader';
import { scanKeys } from '../../rows/scan';
import type { Column } from '../../schema/column';
import { isInstantText } from '../../codecs/exact-codec';
import { idPartOf } from '../../schema/id-part';
import type { StoredRow, Table } from '../../schema/table';
import { chunks, isObject } from '../../support/collections';
import { looksSame } from '../../values/compare';
import { Exact, isApproximate, portableOf, type Values } from '../../values/encoded';
import { UNSTORABLE_TEXT } from '../../values/packing';
import { packValues, unpackRecorded, withExactForms } from '../../values/recorded';
import { isHashed, rowIdOf } from '../../values/row-id';
import { STATE_EVENTS } from '../events/row-event';
import { keyOf, parseRowId } from './row-key';
import { valuesByColumn, type Tracker } from './tracker';

// Format 1 made a row id from the portable form of a key, in which a time is cut to milliseconds and read by the clock of
// the process. A row that has events under such an id keeps it. Every other row gets the id of its exact key.

function format1Id(table: Table, { values }: Pick<StoredRow, 'values'>): string {
  return rowIdOf(table.keys.map(({ path }) => portableOf(values[path] ?? null)));
}

function timeKeys(table: Table): Column[] {
  return table.keys.filter(({ kind, codec }) => kind === 'instant' && !codec.holdsTime?.dateOnly);
}

/** Whether a key's events may be under another id than its `rowId`. */
export function mayHaveOtherId(table: Table, key: StoredRow): boolean {
  return timeKeys(table).length > 0 || format1Id(table, key) !== key.rowId;
}

/** The note for an event whose row id does not give the key exactly. */
export function keyNote(tracker: Tracker, values: Values): unknown {
  const { keys } = tracker.table;
  const isExact = ({ path }: Column): boolean => values[path] instanceof Exact && values[path].text !== undefined;
  return keys.some(isExact) ? packValues(tracker.project(values, keys)) : undefined;
}

/** What the latest event under each id says of its row: the exact key, or only that format 1 wrote it. */
async function ownersOf(
  reader: Reader,
  tracker: Tracker,
  rowIds: readonly string[],
): Promise<Map<string, StoredRow | 'format 1' | undefined>> {
  const { events, table } = tracker;
  const owners = new Map<string, StoredRow | 'format 1' | undefined>();
  for (const part of chunks(rowIds, BATCH_ROWS)) {
    const latest = (params: Params): string =>
      `${events.sql.id} IN (SELECT MAX(${events.sql.id}) FROM ${events.table.sql} WHERE ${events.ofRows(params, tracker.name, part)} AND ${events.among(params, 'event', STATE_EVENTS)} GROUP BY ${events.sql.rowId})`;
    for await (const page of events.load(reader, await events.list(reader, { where: latest, limit: part.length }))) {
      for (const { rowId, notes, format, details } of page) {
        const key = withExactForms(unpackRecorded(notes?.key ?? null));
        const isOld = format < 2 || table.keys.some(({ property }) => isApproximate(details?.[property]));
        owners.set(
          rowId,
          key ? table.storedRowOf(valuesByColumn(tracker.current(key), table.keys)) : isOld ? 'format 1' : undefined,
        );
      }
    }
  }
  return owners;
}

/** The ids under which these rows' events are kept. It reads nothing unless a key is more exact than format 1 was. */
export async function historyIds(reader: Reader, tracker: Tracker, rows: readonly StoredRow[]): Promise<string[]> {
  const { table } = tracker;
  const differing = rows.filter((row) => format1Id(table, row) !== row.rowId);
  if (differing.length === 0) return rows.map(({ rowId }) => rowId);
  const owners = await ownersOf(
    reader,
    tracker,
    differing.flatMap((row) => [format1Id(table, row), row.rowId]),
  );
  return rows.map((row) => {
    const old = format1Id(table, row);
    if (old === row.rowId) return old;
    const isOwn = (id: string): boolean => (owners.get(id) as StoredRow | undefined)?.rowId === row.rowId;
    if (isOwn(row.rowId)) return row.rowId;
    if (owners.get(old) === 'format 1') owners.set(old, row);
    if (isOwn(old)) return old;
    // Outside UTC, format 1 may have given this id to the row of another hour.
    return owners.get(row.rowId) ? rowIdOf([`${row.rowId}~`]) : row.rowId;
  });
}

/** The keys in the table that a key with times of milliseconds may stand for. */
function findByMillisecond(reader: Reader, table: Table, key: StoredRow): Promise<StoredRow[]> {
  const params = new Params();
  const conditions = table.keys.map((column) => {
    const value = key.values[column.path] ?? null;
    const given = params.add(column.bind(value));
    if (!isInstantText(value) || column.kind !== 'instant') return `${column.sql} = ${given}`;
    const next = params.add(column.bind(new Date(Date.parse(value) + 1).toISOString()));
    return `${column.sql} >= ${given} AND ${column.sql} < ${next}`;
  });
  return readRows(reader, table, { where: ` WHERE ${conditions.join(' AND ')}`, params: params.values }, 'none', 'key');
}

/** The ids in the history that such a key may stand for. */
async function idsByMillisecond(reader: Reader, { events, name, table }: Tracker, key: StoredRow): Promise<string[]> {
  const parts = table.keys.map((column) => {
    const value = key.values[column.path] ?? null;
    const readsClock = isInstantText(value) && column.exact.type === 'timestamp' && !column.codec.holdsTime;
    return readsClock ? new Date(reader.dialect.time.wallOf(new Date(value))).toISOString() : idPartOf(column, value);
  });
  const params = new Params();
  const pattern = rowIdOf(parts)
    .replace(/[!%_]/g, '!$&')
    .replace(/(:\d\d\.\d{3})Z/g, '$1%Z');
  const { rowId, entity } = events.sql;
  const where = `${entity} = ${params.add(name)} AND ${rowId} LIKE ${params.add(pattern)} ESCAPE '!'`;
  const { records } = await reader.query(
    `SELECT DISTINCT ${rowId} AS row_key FROM ${events.table.sql} WHERE ${where}`,
    params,
  );
  return records.map((row: ObjectLiteral) => String(row.row_key));
}

/** The row that a caller's key means, with the id that its events have. */
export async function locateKey(reader: Reader, tracker: Tracker, key: StoredRow): Promise<StoredRow> {
  const { table } = tracker;
  const isExact = timeKeys(table).every(({ path }) => key.values[path] instanceof Exact);
  let rows = isExact ? [key] : await findByMillisecond(reader, table, key);
  let ids = await historyIds(reader, tracker, rows);
  if (rows.length === 0) {
    const old = (await ownersOf(reader, tracker, [key.rowId])).get(key.rowId);
    ids =
      old === 'format 1' || (old && format1Id(table, old) === key.rowId)
        ? [key.rowId]
        : await idsByMillisecond(reader, tracker, key);
    const owners = await ownersOf(reader, tracker, ids);
    rows = ids.map((id) => (isObject(owners.get(id)) ? (owners.get(id) as StoredRow) : key));
  }
  const index = ids.length > 1 ? rows.findIndex(({ rowId }) => !/:\d\d\.\d{4}/.test(rowId)) : 0;
  if (index >= 0) return { values: (rows[index] ?? key).values, rowId: ids[index] ?? key.rowId };
  throw new RowkitError(
    'INVALID_KEY',
    { entity: table.name },
    `Several rows have ${table.describe(key.values)} to the millisecond. Give the time as text with all its digits, as in one of: ${ids.slice(0, 3).join(', ')}.`,
  );
}

/** Whether the key has a time without a zone, which is an instant only by the clock of the process. */
export function readsClock(table: Table): boolean {
  return timeKeys(table).some(({ exact, codec }) => exact.type === 'timestamp' && !codec.holdsTime);
}

/** The row that text means where `readsClock`. Outside UTC, an event's row id looks like the instant of another row. */
export async function locateText(reader: Reader, tracker: Tracker, text: string): Promise<StoredRow> {
  const { table } = tracker;
  const isRowId = !UNSTORABLE_TEXT.test(text) && (await ownersOf(reader, tracker, [text])).has(text);
  const byId = isRowId ? await findKey(reader, tracker, text) : undefined;
  if (byId && text.endsWith('~')) return byId;
  const byTime = await locateKey(reader, tracker, keyOf(table, text));
  if (!byId || byTime.rowId === text) return byTime;
  if (!(await ownersOf(reader, tracker, [byTime.rowId])).has(byTime.rowId)) return byId;
  throw new RowkitError(
    'INVALID_KEY',
    { entity: table.name },
    `${show(text)} is the row id of one row, and the time of another. Give a Date, or the column's own text without a zone.`,
  );
}

/** The key behind an event's `rowId`. A digest can only be traced through a row that still exists. */
export async function findKey(reader: Reader, tracker: Tracker, rowId: string): Promise<StoredRow | undefined> {
  const { table } = tracker;
  const hasTime = timeKeys(table).length > 0;
  const owner =
    hasTime || table.keys.some(({ kind }) => kind === 'float')
      ? (await ownersOf(reader, tracker, [rowId])).get(rowId)
      : undefined;
  if (isObject(owner)) return { values: (owner as StoredRow).values, rowId };
  if (!isHashed(rowId)) {
    const key = parseRowId(table, rowId);
    const found = hasTime ? await findByMillisecond(reader, table, key) : [];
    return found.length === 1 ? { values: (found[0] as StoredRow).values, rowId } : key;
  }
  for await (const keys of scanKeys((work) => work(reader), table, 1000)) {
    const found = keys.find((key) => key.rowId === rowId || format1Id(table, key) === rowId);
    if (found) return { values: found.values, rowId };
  }
  return undefined;
}

/** The row with this very key. Under a loose collation the database also finds one that is spelt otherwise. */
export async function readRow(
  reader: Reader,
  table: Table,
  key: StoredRow,
  lock: Lock,
): Promise<StoredRow | undefined> {
  const [row] = await readByKeys(reader, table, [table.tuple(key)], lock);
  return row && isRowOf(table, key, row) ? row : undefined;
}

export function isRowOf(table: Table, key: StoredRow, row: StoredRow): boolean {
  return (
    row.rowId === key.rowId ||
    table.keys.every(({ path, kind }) => kind === 'instant' || looksSame(key.values[path], row.values[path]))
  );
}
