import type { ObjectLiteral } from 'typeorm';
import { Params } from '../../dialects/params';
import type { Lock } from '../../dialects/rows';
import { BATCH_ROWS } from '../../rows/read';
import { chunks } from '../../support/collections';
import { Assignment } from '../../writes/core/assignment';
import { Session } from '../../writes/core/session';
import type { Write } from '../../writes/core/write';
import type { EventTable } from '../events/event-table';
import { AUTOMATIC_EVENTS } from '../events/row-event';
import { trackersOf, type Tracker } from '../tracking/tracker';
import { lockEvents } from '../events/same-rows';

/** Sets the mark on those of the events that `lock` gets, and resolves to the ids of the others. */
async function mark(write: Write, events: EventTable, ids: readonly number[], lock: Lock): Promise<number[]> {
  const { formatVersion } = events.column;
  const skipped: number[] = [];
  for (const part of chunks(ids, BATCH_ROWS)) {
    const locked = new Set(await lockEvents(write, events, part, lock));
    await events.update(write, [...locked], {}, [Assignment.expression(formatVersion, `-ABS(${formatVersion.sql})`)]);
    skipped.push(...part.filter((id) => !locked.has(id)));
  }
  return skipped;
}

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
  const { schema } = write;
  const tables = new Map(schema.tables.flatMap(trackersOf).map(({ events }) => [events.table, events]));
  for (const events of tables.values()) {
    for (const part of chunks(transactionIds, BATCH_ROWS)) {
      const params = new Params();
      const conditions = [
        events.among(params, 'transactionId', part),
        events.among(params, 'event', AUTOMATIC_EVENTS),
        `${events.sql.formatVersion} > 0`,
      ];
      if (events.table === tracker.events.table)
        conditions.push(`NOT (${events.ofRows(params, tracker.name, rowIds)})`);
      const { records } = await write.query(
        `SELECT ${events.sql.id} AS id FROM ${events.table.sql} WHERE ${conditions.join(' AND ')}`,
        params,
      );
      // Waiting for another row's events while holding locks could deadlock. Busy ones are marked after the commit.
      const busy = await mark(
        write,
        events,
        records.map(({ id }: ObjectLiteral) => Number(id)),
        'try',
      );
      if (busy.length === 0) continue;
      write.transaction.afterCommit(async () => {
        const session = new Session(schema, write.runner.isReleased ? schema.dataSource.manager : write.manager);
        for (const id of busy) await session.write((later) => mark(later, events, [id], 'change'));
      });
    }
  }
}
