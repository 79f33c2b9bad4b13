import type { ObjectLiteral } from 'typeorm';
import { Params } from '../../dialects/params';
import type { StoredRow } from '../../schema/table';
import type { Session, AtomicOptions } from '../../writes/core/session';
import type { Write } from '../../writes/core/write';
import { readRow } from '../tracking/row-ids';
import type { Tracker } from '../tracking/tracker';

/**
 * Runs `work` atomically while nothing else rewrites the row's past events: not `prune`, `erase`, nor the making of
 * checkpoints. The lock is the one on the row's first event, which ordinary writes never touch. With `key`, the row
 * itself is locked too, so that no new event arrives meanwhile.
 */
export async function withHistoryLock<T>(
  session: Pick<Session, 'read' | 'write'>,
  tracker: Tracker,
  { rowId, key, ...options }: { rowId: string; key?: StoredRow } & AtomicOptions,
  work: (write: Write, live: StoredRow | undefined) => Promise<T>,
): Promise<T> {
  const { events, table } = tracker;
  for (let gone: number | undefined; ;) {
    // Outside the atomic scope, so that on MySQL that scope's snapshot starts after it has the lock.
    const [first] = await session.read((reader) =>
      events.list(reader, { where: tracker.ofRow(rowId), order: events.sql.id }),
    );
    const outcome = await session.write(async (write) => {
      const live = key && (await readRow(write, table, key, 'change'));
      const held = !first || (await events.list(write, { where: events.withId(first.id), lock: 'change' })).length > 0;
      return held || first.id === gone ? { result: await work(write, live) } : undefined;
    }, options);
    if (outcome) return outcome.result;
    gone = first?.id;
  }
}

/** The same for those of many rows whose locks are free, which `work` is given. Waiting for several could deadlock. */
export async function withFreeHistoryLocks<T>(
  session: Pick<Session, 'read' | 'write'>,
  { events, name }: Tracker,
  { rowIds, ...options }: { rowIds: readonly string[] } & AtomicOptions,
  work: (write: Write, held: string[]) => Promise<T>,
): Promise<T> {
  const { id, rowId } = events.sql;
  const params = new Params();
  const firsts = `SELECT MIN(${id}) AS id FROM ${events.table.sql} WHERE ${events.ofRows(params, name, rowIds)} GROUP BY ${rowId}`;
  const { records } = await session.read((reader) => reader.query(firsts, params));
  const ids = records.map((record: ObjectLiteral) => Number(record.id));
  return session.write(async (write) => {
    const held = await events.listByIds(write, ids, 'try');
    return work(
      write,
      held.map((event) => event.rowId),
    );
  }, options);
}
