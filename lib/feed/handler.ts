import type { EntityManager } from 'typeorm';
import type { RowEvent } from '../history/events/row-event';
import type { EventScan } from '../history/search/pages';
import { Reader } from '../rows/reader';
import type { Settings, Step } from './consumer';
import { readAfter, type FeedEvent } from './read';
import type { FeedStore } from './store';

export interface FeedContext {
  /** With `transaction: true`, what is written through it commits together with the cursor. */
  manager: EntityManager;
  /** Fires when this process has lost the lease. The batch will then be handled by another. */
  signal: AbortSignal;
}

/** Gets a batch of events, which is never empty. If it throws, it gets them again. */
export type FeedHandler<E extends RowEvent = RowEvent> = (events: FeedEvent<E>[], context: FeedContext) => unknown;

const CURSOR_REFUSED = new Error('The cursor could not be moved, so the batch is rolled back.');

/** Runs `handle` and then `advance` in one transaction. Resolves to false, with nothing written, if the cursor may not move. */
async function together(
  store: FeedStore,
  patience: number,
  handle: (manager: EntityManager) => unknown,
  advance: (reader: Reader) => Promise<boolean>,
): Promise<boolean> {
  const { schema, events } = store;
  const done = store.alone(({ runner }) =>
    store.limitingIdleTime(runner, patience, (start) => {
      const work = async (manager: EntityManager): Promise<true> => {
        const reader = new Reader(schema, runner);
        await reader.transaction.takeWriteLock(events.table.sql);
        await handle(manager);
        // A failure that the handler has caught may have ended the transaction.
        await reader.transaction.confirm();
        // The cursor's row is locked only now, so that another process can take over from one that is stuck in its handler.
        await start();
        if (await advance(reader)) return true;
        throw CURSOR_REFUSED;
      };
      // At a higher level, a renewal of the lease would count as a conflict.
      return schema.dialect.traits.sharesOneConnection
        ? runner.manager.transaction(work)
        : runner.manager.transaction('READ COMMITTED', work);
    }),
  );
  return !!(await done.catch((error: unknown) => (error === CURSOR_REFUSED ? false : Promise.reject(error as Error))));
}

/** The step of a consumer that hands events to the app. */
export function handlerStep(
  store: FeedStore,
  handler: FeedHandler,
  { batchSize: take, lease: length }: Settings,
  { scan, transaction }: { scan: EventScan | undefined; transaction: boolean },
): Step {
  return async (after, head, lease) => {
    const page = await store.alone((reader) => readAfter(reader, store, { after, take, scan }, head));
    if (!page || lease.signal.aborted) return undefined;
    const { events, position } = page;
    const advance = (reader: Reader): Promise<boolean> => lease.advance(reader, after, position);
    const handle = (manager: EntityManager): unknown => handler(events, { manager, signal: lease.signal });
    if (events.length > 0 && transaction)
      return (await together(store, length, handle, advance)) ? position : undefined;
    if (events.length > 0) await handle(store.schema.dataSource.manager);
    // On SQLite this may join a manual transaction of the app's. Should that roll back, the batch comes again.
    return (await store.session.read(advance)) ? position : undefined;
  };
}
