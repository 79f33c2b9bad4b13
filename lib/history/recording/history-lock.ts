import type { Params } from '../../dialects/params';
import { readByKeys } from '../../rows/read';
import type { Image } from '../../schema/table';
import type { Session } from '../../writes/core/session';
import type { Write } from '../../writes/core/write';
import type { Tracker } from '../tracking/tracker';

/**
 * Runs `work` as one unit while nothing else rewrites the row's past events: not `prune`, `erase`, nor the making of
 * checkpoints. The lock is the one on the row's first event, which ordinary writes never touch. With `key`, the row
 * itself is locked too, so that no new event arrives meanwhile.
 */
export async function withHistoryLock<T>(
  session: Pick<Session, 'read' | 'write'>,
  tracker: Tracker,
  { rowId, key }: { rowId: string; key?: Image },
  work: (write: Write, live: Image | undefined) => Promise<T>,
): Promise<T> {
  const { events, table } = tracker;
  for (let gone: number | undefined; ;) {
    // Outside the unit, so that on MySQL the unit's snapshot starts after it has the lock.
    const [first] = await session.read((reader) =>
      events.select(reader, { where: tracker.ofRow(rowId), order: events.sql.id, limit: 1 }),
    );
    const outcome = await session.write(async (write) => {
      const [live] = key ? await readByKeys(write, table, [table.tuple(key)], 'change') : [];
      const where = (params: Params): string => `${events.sql.id} = ${params.add(String(first?.id))}`;
      const held = !first || (await events.select(write, { where, lock: 'change' })).length > 0;
      return held || first.id === gone
        ? { result: await work(write, live?.rowId === rowId ? live : undefined) }
        : undefined;
    });
    if (outcome) return outcome.result;
    gone = first?.id;
  }
}
