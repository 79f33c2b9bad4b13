import type { DataSource, EntityManager } from 'typeorm';
import type { Actor } from '../../connection/options';
import { Params } from '../../dialects/params';
import { BATCH_ROWS, readRows } from '../../rows/read';
import { assertNoPolicies, SEE_ALL } from '../../rows/visibility';
import { checkOptions } from '../../support/options';
import { byActor } from '../search/filter';
import { eventTablesOf, sessionOf } from '../tracking/histories';
import type { EraseOptions } from './erase';
import { notErased } from './erasure';

export interface EraseActorOptions extends Pick<EraseOptions, 'dryRun' | 'signal'> {
  /** Also clears the contexts of those events, which often hold an IP address. */
  context?: boolean;
}

/**
 * Removes an actor from every event, in one transaction.
 *
 * ```ts
 * await eraseActor(dataSource, user.id, { context: true }); // { changed: 120 }
 * ```
 *
 * Without `context`, what a context says of that person stays. What an added column says stays in any case.
 */
export async function eraseActor(
  source: DataSource | EntityManager,
  actor: NonNullable<Actor>,
  options: EraseActorOptions = {},
): Promise<{ changed: number }> {
  checkOptions(options, 'eraseActor', ['context', 'dryRun', 'signal']);
  const isOwn = byActor(actor ?? undefined);
  return sessionOf(source).write(async (write) => {
    let changed = 0;
    for (const events of eventTablesOf(write.schema)) {
      const { table, sql } = events;
      await write.transaction.takeWriteLock(table.sql);
      await assertNoPolicies(write, table, `so nothing was erased. ${SEE_ALL}`);
      const idsAfter = async (last: number): Promise<number[]> => {
        const params = new Params();
        const where = ` WHERE ${isOwn(events, params)} AND ${sql.id} > ${params.add(String(last))}`;
        const filter = { where, order: ` ORDER BY ${sql.id}`, limit: 10 * BATCH_ROWS, params: params.values };
        return (await readRows(write, table, filter, 'none', 'key')).map(({ rowId }) => Number(rowId));
      };
      let last = 0;
      for (let ids = await idsAfter(last); ids.length > 0; ids = await idsAfter(last)) {
        options.signal?.throwIfAborted();
        await events.update(write, ids, { actor: null, ...(options.context && { context: null }) });
        changed += ids.length;
        const [left] = await idsAfter(last);
        if (left !== undefined && ids.includes(left)) throw notErased({ entity: table.name }, left);
        last = ids.at(-1) ?? last;
      }
    }
    return { changed };
  }, options);
}
