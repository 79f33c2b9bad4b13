import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import type { Lock } from '../../dialects/rows';
import { BATCH_ROWS } from '../../rows/read';
import { Reader } from '../../rows/reader';
import { chunks } from '../../support/collections';
import type { EventQuery, EventTable } from './event-table';
import type { StoredEvent } from './stored-event';
import { ConnectionState } from '../../connection/state';
import { idsWhere } from './same-rows';

// On InnoDB, a plain read shows the transaction's snapshot, which may lack the latest events. A locking read of a range
// sees them, but also locks its neighbours and the gaps between, so that it deadlocks with writes to other rows. So the
// latest ids are read on another connection, and the events are then locked by those ids.

/** The other connection may be waiting for this transaction, as under LOCK TABLES. */
const PATIENCE_MILLISECONDS = 2000;

/** `undefined` where no other connection to the same table can be had. */
async function committedIds(
  { schema, dialect, runner }: Reader,
  events: EventTable,
  where: EventQuery['where'],
): Promise<number[] | undefined> {
  const own = await dialect.catalog.identify?.(runner, events.table);
  const other = schema.dataSource.createQueryRunner('master');
  const read = async (): Promise<number[] | undefined> => {
    try {
      await other.connect();
      const isSameTable = (await dialect.catalog.identify?.(other, events.table)) === own;
      return isSameTable ? await idsWhere(new Reader(schema, other), events, where) : undefined;
    } finally {
      await other.release();
    }
  };
  const reading = read().catch(() => undefined);
  await setImmediate();
  return ConnectionState.of(runner).isPoolExhausted
    ? undefined
    : Promise.race([reading, sleep(PATIENCE_MILLISECONDS, undefined, { ref: false })]);
}

/**
 * The events that `where` picks, oldest first, with those that are newer than the transaction's snapshot. Their rows must
 * be locked, so that no more can arrive. `lock` is `none` where a plain read sees them all.
 */
export async function* latestEvents(
  reader: Reader,
  events: EventTable,
  where: EventQuery['where'],
  how: { lock: Lock } & Pick<EventQuery, 'sorts'>,
): AsyncGenerator<StoredEvent[], void> {
  const { lock } = how;
  const committed = lock === 'none' ? undefined : await committedIds(reader, events, where);
  if (!committed) return yield* events.pages(reader, where, 0, { ...how, by: 'row' });
  const ids = [...new Set([...committed, ...(await idsWhere(reader, events, where))])].sort((a, b) => a - b);
  for (const part of chunks(ids, BATCH_ROWS))
    yield* events.load(reader, await events.listByIds(reader, part, lock), lock);
}
