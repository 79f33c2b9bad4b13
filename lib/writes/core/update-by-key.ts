import { ObjectLiteral } from 'typeorm';
import { Params } from '../../dialects/params';
import { Attempt } from '../../dialects/with-event';
import { isPlainKey, readByKey, lockForLatest } from '../../rows/read';
import { Column } from '../../schema/column';
import type { StoredRow, Table } from '../../schema/table';
import { Assignment, setClause } from './assignment';
import { observersOf } from './observer';
import { mayHoldEvent, isPreparable, sendWithEvent } from './with-event';
import { Write } from './write';
import { publish } from './publish';

/** An UPDATE of the one row that has this key. It changes no key and runs no hook. */
export interface KeyedUpdate {
  assignments: readonly Assignment[];
  key: unknown;
  /** The columns that the caller needs of the row afterwards. */
  reloaded?: readonly Column[];
}

interface Updated {
  affected: number;
  after?: StoredRow;
}

/** Updates the row and records that, in one statement. Resolves to `undefined`, with nothing written, where it cannot. */
export async function updateWithEvent(
  write: Write,
  table: Table,
  { assignments, key, reloaded = [] }: KeyedUpdate,
  retreat: Attempt['retreat'],
): Promise<Updated | undefined> {
  if (!mayHoldEvent(table) || !assignments.every(isPreparable)) return undefined;
  const { names, rows } = table.dialect;
  const values: unknown[] = [];
  const set = setClause(assignments, { add: (value) => names.placeholder(values.push(value) - 1) });
  values.push(key);
  const sent = await sendWithEvent(write, table, {
    id: `${reloaded.length} ${set}`,
    values,
    retreat,
    form() {
      const columns = assignments.map(({ column }) => column);
      const event = observersOf(table)[0]?.embed?.(columns, values.length);
      if (!event || !rows.updateWithEvent) return undefined;
      const returned = reloaded.length > 0 ? table.select([...table.keys, ...reloaded]) : undefined;
      const bound = assignments.flatMap(({ column, sql }) => (sql === undefined ? column.sql : []));
      const parts = { table: table.sql, set, key: names.placeholder(values.length - 1), bound, returned };
      return { sql: rows.updateWithEvent({ ...parts, event: event.parts }), event, returned };
    },
  });
  if (!sent) return undefined;
  const row = sent.result.records[0] as ObjectLiteral | undefined;
  if (typeof row?.rowkit_row_id === 'string') sent.form.event.written(write, row.rowkit_row_id);
  return { affected: row ? 1 : 0, after: row && sent.form.returned?.read(row) };
}

/** The row before and after an UPDATE. Nothing was written unless just one was locked. */
interface Around {
  locked: StoredRow[];
  returned: StoredRow[];
  affected: number;
}

/** `undefined`, with nothing done, where the server takes no compound statement. */
function inOneTrip(write: Write, table: Table, { assignments, key }: KeyedUpdate): Promise<Around> | undefined {
  const { rows } = write.dialect;
  if (table.usesTriggers || !rows.updateBetweenReads) return undefined;
  const [selection, params] = [write.selectionOf(table), new Params()];
  const where = `WHERE ${table.keys[0]?.sql} = ${params.add(key)}`;
  const sql = rows.updateBetweenReads(
    `SELECT ${selection.sql} FROM ${table.sql} ${where} LIMIT 2${rows.lock('change')}`,
    `UPDATE ${table.sql} SET ${setClause(assignments, params)} ${where}`,
    `SELECT ${selection.sql}, ROW_COUNT() AS rowkit_affected FROM ${table.sql} ${where} LIMIT 2${rows.lock('share')}`,
  );
  return write.query(sql, params).then(({ records }) => {
    const [before = [], after = []] = (records as ObjectLiteral[][]).filter(Array.isArray) as ObjectLiteral[][];
    const read = (raw: ObjectLiteral): StoredRow => selection.read(raw);
    return { locked: before.map(read), returned: after.map(read), affected: Number(after[0]?.rowkit_affected ?? 1) };
  });
}

async function inThreeTrips(write: Write, table: Table, { assignments, key }: KeyedUpdate): Promise<Around> {
  const locking = write.transaction.takeWriteLock(table.sql);
  if (locking) await locking;
  const locked = await readByKey(write, table, key, 'change');
  if (locked.length !== 1) return { locked, returned: [], affected: 0 };
  const params = new Params();
  const where = `${table.keys[0]?.sql} = ${table.dialect.values.param(key, params)}`;
  const { affected = 1 } = await write.query(
    `UPDATE ${table.sql} SET ${setClause(assignments, params)} WHERE ${where}`,
    params,
  );
  return { locked, returned: await readByKey(write, table, key, lockForLatest(write)), affected };
}

/**
 * Reads the row under its lock, updates it, and reads it again, where an UPDATE can return nothing. Resolves to
 * `undefined`, with nothing written, unless the key finds just one row.
 */
export async function lockAndUpdate(write: Write, table: Table, update: KeyedUpdate): Promise<Updated | undefined> {
  if (table.dialect.traits.supportsUpdateReturning || !isPlainKey(table, update.key)) return undefined;
  const { locked, returned, affected } = await (inOneTrip(write, table, update) ?? inThreeTrips(write, table, update));
  if (locked.length !== 1) return undefined;
  const [after] = await publish(write, table, { locked, returned });
  return { affected, after };
}
