import type { QueryResult } from 'typeorm';
import { Params } from '../../dialects/params';
import type { Tuple } from '../../dialects/rows';
import { unsupportedWrite } from '../../errors';
import { readRows } from '../../rows/read';
import type { Selection, StoredRow, Table } from '../../schema/table';
import { withoutAliases } from '../../typeorm/write-builder';
import { observersOf } from '../core/observer';
import type { Outcome } from '../core/outcome';
import type { Write } from '../core/write';
import { insertWithEvents, type PlainInsert } from './insert-with-events';

/** An INSERT that has no RETURNING yet, on a database that can add one. */
export interface ReturningInsert {
  count: number;
  /** The list that TypeORM's own statement would return. */
  theirs: string;
  /** Whether its rows are to be read whole, where it does not hold their events. */
  readsRows: boolean;
  /** Set where they are needed whole in any case. */
  reloadsRich?: boolean;
  /** Set where it matters that it returns every row that it wrote, and how many those are may not be known. */
  expects?: 'its count' | 'any count';
  /** Every row is known to exist. */
  onlyUpdates?: boolean;
  /** Set where it may be tried with its events. */
  plain?: PlainInsert;
  send(finish: (sql: string) => string): Promise<QueryResult>;
  /** The rows' keys, if it gives every one as a value, and may skip no row. */
  givenKeys(): Tuple[] | undefined;
}

/** Runs it, and tells TypeORM's part of the result from ours. */
export async function insertReturning(write: Write, table: Table, insert: ReturningInsert): Promise<Outcome> {
  const { count, theirs, reloadsRich = false, expects, plain } = insert;
  const selection = (whole: boolean): Selection => (whole ? write.selectionOf(table) : table.selection('key'));
  const sent = plain && (await insertWithEvents(write, table, plain, { count, theirs, ours: selection(reloadsRich) }));
  const whole = sent ? reloadsRich : insert.readsRows;
  const ours = selection(whole);
  const { result, rows } =
    sent ??
    (await table.dialect.inserts.runReturningInsert(
      (finish) => insert.send((sql) => finish(`${sql} RETURNING ${theirs && `${theirs}, `}${ours.sql}`)),
      !!insert.onlyUpdates,
    ));
  const isRecorded = rows[0]?.rowkit_fit === true;
  const mayLackRows = !!expects && (rows.length < count || expects === 'any count');
  const routed = mayLackRows ? await routedRows(write, table, ours, insert.givenKeys()) : undefined;
  const storedRows = routed ?? (isRecorded && !whole ? [] : rows.map((row) => ours.read(row)));
  if (result.records === rows)
    result.raw = result.records = theirs ? withoutAliases(rows, sent?.aliases ?? ours.aliases) : [];
  return { result, storedRows: whole ? storedRows : undefined, keys: storedRows, isRecorded };
}

/**
 * The rows of an INSERT that it did not return, because a BEFORE trigger put them into a table that inherits from this
 * one. `keys` are those of all its rows, where it gave them. Refuses the insert where its rows cannot all be found.
 */
async function routedRows(
  write: Write,
  table: Table,
  selection: Selection,
  keys: readonly Tuple[] | undefined,
): Promise<StoredRow[] | undefined> {
  const needsEveryRow = observersOf(table).some(({ watched }) => !watched);
  const isNew = needsEveryRow ? await write.dialect.catalog.findRoutedRows?.(write.runner, table) : undefined;
  if (!isNew) return undefined;
  const params = new Params();
  const where = ` WHERE ${write.dialect.rows.matches(table.keys, keys ?? [], params)} AND ${isNew}`;
  const rows = await readRows(write, table, { where, params: params.values }, 'none', selection);
  if (rows.length === keys?.length) return rows;
  throw unsupportedWrite(
    { entity: table.name },
    'An insert whose rows a trigger may put into an inheriting table',
    'Give each row its primary key in a plain insert, or use declarative partitioning.',
  );
}
