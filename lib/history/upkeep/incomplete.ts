import type { ObjectLiteral } from 'typeorm';
import { Params } from '../../dialects/params';
import { BATCH_ROWS } from '../../rows/read';
import { chunks } from '../../support/collections';
import type { Write } from '../../writes/core/write';
import { AUTOMATIC_EVENTS, FORMAT_VERSION } from '../events/row-event';
import { trackersOf, type Tracker } from '../tracking/tracker';

/**
 * Before some rows' events are removed, marks the events of their transactions, other than those of `rowIds`, by the
 * sign of their format version. `undoTransaction` could not otherwise know that it has only a part.
 */
export async function markIncomplete(
  write: Write,
  tracker: Tracker,
  rowIds: readonly string[],
  transactionIds: readonly string[],
): Promise<void> {
  const tables = new Map(write.schema.tables.flatMap(trackersOf).map(({ events }) => [events.table, events]));
  for (const events of tables.values()) {
    const { sql, column } = events;
    for (const part of chunks(transactionIds, BATCH_ROWS)) {
      const params = new Params();
      const among = (field: 'transactionId' | 'event', values: readonly string[]): string =>
        write.dialect.rows.matches(
          [column[field]],
          values.map((value) => [value]),
          params,
        );
      const conditions = [
        among('transactionId', part),
        among('event', AUTOMATIC_EVENTS),
        `${sql.formatVersion} = ${FORMAT_VERSION}`,
      ];
      if (events.table === tracker.events.table)
        conditions.push(`NOT (${events.ofRows(params, tracker.name, rowIds)})`);
      const { records } = await write.query(
        `SELECT ${sql.id} AS id FROM ${events.table.sql} WHERE ${conditions.join(' AND ')}`,
        params,
      );
      await events.update(
        write,
        records.map(({ id }: ObjectLiteral) => Number(id)),
        { formatVersion: -FORMAT_VERSION },
      );
    }
  }
}
