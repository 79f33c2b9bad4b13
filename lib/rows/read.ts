// rows/ reads and locks rows. Its rule: memory stays bounded, and a read takes no lock or snapshot that the write would not need.
import type { ObjectLiteral } from 'typeorm';
import { Params } from '../dialects/params';
import type { Lock, Tuple } from '../dialects/rows';
import type { Column } from '../schema/column';
import type { StoredRow, Selection, Table } from '../schema/table';
import { chunks } from '../support/collections';
import type { Reader } from './reader';
import { Slot } from '../support/process-state';

/** Some rows of a table, as SQL fragments with their leading space and keyword. */
export interface Filter {
  prefix?: string;
  hint?: string;
  where: string;
  order?: string;
  limit?: number;
  params: ObjectLiteral;
  /** Set where the SQL is not ours. */
  isCallers?: boolean;
}

export interface Batch {
  storedRows: StoredRow[];
  bytes: number;
}

export const BATCH_ROWS = 500;
export const BATCH_BYTES = 4 * 1024 * 1024;
/** Safely under SQLite's limit for one statement, which is the lowest. */
export const MAX_PARAMS = 30_000;
/** Up to this many rows are read whole at once, before their size is known. */
export const FEW_ROWS = 8;

export function filterBy(table: Table, columns: readonly Column[], tuples: readonly Tuple[]): Filter {
  const params = new Params();
  const where = ` WHERE ${table.dialect.rows.matches(columns, tuples, params)}`;
  return { where, params: params.values, hint: columns === table.keys ? table.dialect.rows.indexHint(table.sql) : '' };
}

/** Whether the caller's condition could pick other rows when it is asked twice. */
export function isNonDeterministic({ dialect }: Table, { isCallers, where, order = '' }: Filter): boolean {
  return !!isCallers && dialect.read(where + order).isNonDeterministic;
}

/** A filter's condition, to follow another. */
export function andCondition({ where }: Filter): string {
  return where && ` AND (${where.slice(' WHERE '.length)})`;
}

export function filterByKeys(table: Table, rows: readonly StoredRow[]): Filter {
  return filterBy(table, table.keys, table.keysOf(rows));
}

export async function selectRows(
  reader: Reader,
  table: Table,
  list: string,
  filter: Filter,
  lock: Lock,
): Promise<ObjectLiteral[]> {
  const { dialect } = reader;
  if (lock !== 'none' && dialect.traits.sharesOneConnection) await reader.transaction.takeWriteLock(table.sql);
  const { prefix = '', hint = '', where, order = '', limit } = filter;
  const sql = `${prefix}SELECT${order && dialect.rows.sortHint} ${list} FROM ${table.sql}${hint}${where}${order}${limit ? ` LIMIT ${limit}` : dialect.rows.noLimit}`;
  return (
    await reader.query(sql + dialect.rows.lock(lock === 'none' && reader.needsLockingRead ? 'share' : lock), {
      values: filter.params,
    })
  ).records as ObjectLiteral[];
}

export async function readRows(
  reader: Reader,
  table: Table,
  filter: Filter,
  lock: Lock,
  of: 'row' | 'key' | Selection = 'row',
): Promise<StoredRow[]> {
  const selection = of === 'row' ? reader.selectionOf(table) : of === 'key' ? table.selection(of) : of;
  return (await selectRows(reader, table, selection.sql, filter, lock)).map((raw) => selection.read(raw));
}

/** Whether the key is one param that every database finds through its index, and compares without converting it. */
export function isPlainKey({ keys }: Table, key: unknown): boolean {
  const kind = keys.length === 1 ? keys[0]?.kind : undefined;
  return kind === 'integer'
    ? Number.isSafeInteger(key)
    : (kind === 'text' || kind === 'uuid') && typeof key === 'string';
}

const READS_BY_KEY = new Slot<Selection, Partial<Record<Lock, string>>>('reads-by-key');

/** Reads by a plain key, with a statement that is built only once. On SQLite, the caller takes the write lock. */
export function readByKey(reader: Reader, table: Table, key: unknown, lock: Lock): Promise<StoredRow[]> {
  const { dialect } = reader;
  const selection = reader.selectionOf(table);
  let known = READS_BY_KEY.get(selection);
  if (!known) READS_BY_KEY.set(selection, (known = {}));
  const sql = (known[lock] ??=
    `SELECT ${selection.sql} FROM ${table.sql} WHERE ${table.keys[0]?.sql} = ${dialect.names.placeholder(0)} LIMIT 2${dialect.rows.lock(lock)}`);
  return reader.send(sql, [key]).then(({ records }) => records.map((raw: ObjectLiteral) => selection.read(raw)));
}

export async function readByKeys(
  reader: Reader,
  table: Table,
  keys: readonly Tuple[],
  lock: Lock,
): Promise<StoredRow[]> {
  const rows: StoredRow[] = [];
  for (const part of chunks(keys, BATCH_ROWS))
    rows.push(...(await readRows(reader, table, filterBy(table, table.keys, part), lock)));
  return rows;
}

/** The lock that makes a read see the latest rows. InnoDB's plain read could show an older snapshot of them. */
export function lockForLatest({ dialect }: Reader): Lock {
  return dialect.traits.readsLagBehindWrites ? 'share' : 'none';
}

/** Reads rows that this transaction has locked or written. */
export function readAgain(reader: Reader, table: Table, keys: readonly Tuple[]): Promise<StoredRow[]> {
  const [key] = keys.length === 1 ? (keys[0] as Tuple) : [];
  const lock = lockForLatest(reader);
  return isPlainKey(table, key) ? readByKey(reader, table, key, lock) : readByKeys(reader, table, keys, lock);
}

/** Locks rows in the order of `keys`, as a statement for each would have, so that no new deadlock can arise. */
export async function lockInOrder(
  reader: Reader,
  table: Table,
  keys: readonly Tuple[],
  lock: Lock,
): Promise<StoredRow[]> {
  const storedRows: StoredRow[] = [];
  for (const part of chunks(keys, BATCH_ROWS)) {
    const params = new Params();
    const where = ` WHERE ${reader.dialect.rows.matches(table.keys, part, params)}`;
    const order = part.length === 1 ? '' : reader.dialect.rows.lockOrder(table.keys, part, params);
    if (order === undefined) {
      for (const key of part) storedRows.push(...(await readByKeys(reader, table, [key], lock)));
    } else {
      storedRows.push(
        ...(await readRows(
          reader,
          table,
          { where, order, params: params.values, hint: reader.dialect.rows.indexHint(table.sql) },
          lock,
        )),
      );
    }
  }
  return storedRows;
}

/** The keys of the rows that `filter` picks, and roughly how large each row is. */
export async function listKeys(
  reader: Reader,
  table: Table,
  filter: Filter,
  lock: Lock,
): Promise<{ key: Tuple; bytes: number }[]> {
  const selection = table.selection('key');
  const { columns } = reader.selectionOf(table);
  const sizes = columns
    .filter(({ kind }) => ['text', 'json', 'bytes', 'other'].includes(kind))
    .map((column) => `COALESCE(${reader.dialect.values.sizeOf(column)}, 0)`);
  // In groups, since SQLite limits the depth of an expression.
  const sums = [...chunks(sizes, 50)].map((part) => `(${part.join(' + ')})`);
  const list = `${selection.sql}, ${[...sums, 40 * columns.length].join(' + ')} AS rowkit_size`;
  const rows = await selectRows(reader, table, list, filter, lock);
  return rows.map((raw) => ({ key: table.tuple(selection.read(raw)), bytes: Number(raw.rowkit_size) }));
}

/**
 * Reads the rows that `filter` picks, all under `lock` before the first is yielded, in batches that are bounded in rows
 * and in bytes. `growth` is what a statement will add to each row.
 */
export async function* readBatches(
  reader: Reader,
  table: Table,
  filter: Filter,
  lock: Lock,
  growth = 0,
): AsyncGenerator<Batch> {
  // Asked twice, such a condition could pick other rows.
  const first = isNonDeterministic(table, filter)
    ? undefined
    : await readRows(reader, table, { ...filter, limit: Math.min(filter.limit ?? Infinity, FEW_ROWS + 1) }, lock);
  if (first && first.length <= FEW_ROWS) {
    if (first.length > 0) yield { storedRows: first, bytes: 1024 * first.length };
    return;
  }
  const listed = await listKeys(reader, table, filter, lock);
  for (const part of chunks(listed, BATCH_ROWS, { of: ({ bytes }) => bytes + growth, limit: BATCH_BYTES })) {
    const keys = part.map(({ key }) => key);
    const storedRows = await (lock === 'none' ? readByKeys(reader, table, keys, lock) : readAgain(reader, table, keys));
    yield { storedRows, bytes: part.reduce((sum, { bytes }) => sum + bytes, 0) };
  }
}
