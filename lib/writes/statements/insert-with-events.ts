import { QueryResult, ObjectLiteral } from 'typeorm';
import { MAX_PARAMS, FEW_ROWS } from '../../rows/read';
import { Column } from '../../schema/column';
import type { Selection, Table } from '../../schema/table';
import { observersOf } from '../core/observer';
import { sendWithEvent } from '../core/with-event';
import { Write } from '../core/write';

/** An INSERT of nothing but columns and values, without RETURNING, and with the driver's own placeholders. */
export interface PlainInsert {
  sql: string;
  values: unknown[];
  columns: readonly Column[];
  retreat: string;
}

/** What it must return for each of its rows: the columns that TypeORM asks for, and ours. */
interface Returned {
  count: number;
  theirs: string;
  ours: Selection;
}

/**
 * Sends an INSERT together with its events, and resolves to its rows with the names of all that is ours in them.
 * `undefined`, with nothing written, where it cannot.
 */
export async function insertWithEvents(
  write: Write,
  table: Table,
  { sql: insert, values, columns, retreat }: PlainInsert,
  { count, theirs, ours }: Returned,
): Promise<{ result: QueryResult; rows: ObjectLiteral[]; aliases: string[] } | undefined> {
  if (values.length > MAX_PARAMS) return undefined;
  const sent = await sendWithEvent(write, table, {
    id: `${insert} ${theirs} ${ours.aliases.length}`,
    values,
    retreat,
    form() {
      const event = observersOf(table)[0]?.embed?.('new rows', values.length);
      const also = theirs ? [theirs] : [];
      const returned = { sql: [...also, ours.sql].join(', '), aliases: [...also, ...ours.aliases] };
      // A statement for many rows is never prepared.
      const bound = count <= FEW_ROWS ? columns.map((column) => column.sql) : [];
      const whole = event && table.dialect.inserts.withEvents?.({ insert, count, bound, returned, event: event.parts });
      return event && whole ? { sql: whole, event, isPreparable: count <= FEW_ROWS } : undefined;
    },
  });
  if (!sent) return undefined;
  const rows = sent.result.records as ObjectLiteral[];
  const aliases = Object.keys(rows[0] ?? {}).filter((name) => /^rowkit_(\d+|type_\d+|fit)$/.test(name));
  return { result: sent.result, rows, aliases };
}
