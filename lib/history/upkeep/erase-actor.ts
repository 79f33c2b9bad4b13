import type { DataSource, EntityManager } from 'typeorm';
import type { Actor } from '../../connection/options';
import type { Params } from '../../dialects/params';
import { BATCH_ROWS } from '../../rows/read';
import { assertNoPolicies, SEE_ALL } from '../../rows/visibility';
import { checkOptions } from '../../support/options';
import { byActor } from '../search/filter';
import { eventTablesOf, sessionOf } from '../tracking/histories';
import type { EraseOptions } from './erase';
import { notErased } from './erasure';
import { chunks } from '../../support/collections';
import type { Write } from '../../writes/core/write';
import type { EventTable } from '../events/event-table';
import { idsWhere } from '../events/same-rows';

export interface EraseActorOptions extends Pick<EraseOptions, 'dryRun' | 'signal'> {
  /** Also clears the contexts of those events, which often hold an IP address. */
  context?: boolean;
}

/** Removes an actor from one event table, and resolves to the ids of its events. */
export async function removeActor(
  write: Write,
  events: EventTable,
  actor: Actor,
  { context, signal }: EraseActorOptions,
): Promise<number[]> {
  const { table } = events;
  await write.transaction.takeWriteLock(table.sql);
  await assertNoPolicies(write, table, `so nothing was erased. ${SEE_ALL}`);
  const isOwn = (params: Params): string => byActor(actor)(events, params);
  const ids = await idsWhere(write, events, isOwn);
  for (const part of chunks(ids, BATCH_ROWS)) {
    signal?.throwIfAborted();
    await events.amend(write, { kind: 'erase', ids: part, nobody: String(actor) }, () =>
      events.update(write, part, { actor: null, ...(context && { context: null }) }),
    );
    const [left] = await idsWhere(
      write,
      events,
      (params) => `${events.among(params, 'id', part)} AND ${isOwn(params)}`,
    );
    if (left !== undefined) throw notErased({ entity: table.name }, left);
  }
  return ids;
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
  byActor(actor ?? undefined);
  return sessionOf(source).write(async (write) => {
    let changed = 0;
    for (const events of eventTablesOf(write.schema)) {
      const ids = await removeActor(write, events, actor, options);
      await events.publication?.announceActor(write, { actor: String(actor), context: !!options.context, ids });
      changed += ids.length;
    }
    return { changed };
  }, options);
}
