// Ids are drawn at insert and become visible at commit, in another order. So positions are given afterwards, by one reader at a time.
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { ConnectionLock } from '../connection/lock';
import { Params } from '../dialects/params';
import { RowkitError } from '../errors';
import { lockEvents } from '../history/events/same-rows';
import { highestId } from '../history/search/in-order';
import { selectRows } from '../rows/read';
import type { Reader } from '../rows/reader';
import { chunks } from '../support/collections';
import type { Write } from '../writes/core/write';
import { sealNext } from './seal/sealer';
import { HEAD, SEALED, USUAL_LEASE, type FeedState, type FeedStore } from './store';

const BATCH = 1000;
/** A CASE is searched from its start for each row. */
const EVENTS_AT_ONCE = 500;
const LONGEST_LOOK = 64 * BATCH;
const RETRY_MILLISECONDS = 20;

interface Waiting {
  id: number;
  row: string;
}

async function waitingEvents(reader: Reader, store: FeedStore, limit: number): Promise<Waiting[]> {
  const { table, sql } = store.events;
  const filter = {
    ...store.waitingOrder,
    where: ` WHERE ${store.position.sql} IS NULL`,
    params: {},
    limit,
  };
  const listed = await selectRows(
    reader,
    table,
    `${sql.id} AS id, ${sql.entity} AS entity, ${sql.rowId} AS row_key`,
    filter,
    'none',
  );
  return listed.map(({ id, entity, row_key: rowId }) => ({ id: Number(id), row: `${entity} ${rowId}` }));
}

/** Locks the next events without waiting. One that another transaction has locked is left for later, with those of its row that follow it. */
async function nextEvents(write: Write, store: FeedStore): Promise<number[]> {
  // Each look starts from the first, since a later page could show a row's second event and miss its first.
  for (let limit = BATCH; ; limit *= 8) {
    const waiting = await waitingEvents(write, store, limit);
    const [free, delayed] = [[] as number[], new Set<string>()];
    for (const part of chunks(waiting, BATCH)) {
      const ids = part.map(({ id }) => id);
      const locked = new Set(await lockEvents(write, store.events, ids, 'try'));
      for (const { id, row } of part)
        if (locked.has(id) && !delayed.has(row)) free.push(id);
        else delayed.add(row);
      if (free.length > 0) return free;
    }
    if (waiting.length < limit || limit >= LONGEST_LOOK) return [];
  }
}

/** Along a run of ids without a gap, each position is the id and one constant. */
async function assign(
  write: Write,
  { events, position }: FeedStore,
  ids: readonly number[],
  head: number,
): Promise<void> {
  const { sql, table } = events;
  for (const [index, part] of chunks(ids, EVENTS_AT_ONCE).entries()) {
    const first = head + 1 + index * EVENTS_AT_ONCE;
    const cases = part.flatMap((id, place) =>
      part[place + 1] === id + 1 ? [] : `WHEN ${sql.id} <= ${id} THEN ${first + place - id}`,
    );
    const params = new Params();
    const set = `${position.sql} = ${sql.id} + CASE ${cases.join(' ')} END`;
    const { affected } = await write.query(
      `UPDATE ${table.sql}${events.hintFor('id')} SET ${set} WHERE ${events.among(params, 'id', part)}`,
      params,
    );
    if (affected !== part.length)
      throw new RowkitError(
        'INVALID_CONFIGURATION',
        position.place,
        'A rule, a trigger or a policy keeps the feed from setting this column.',
      );
  }
}

/** Gives the next batch of events their positions, and resolves to the last position. `undefined` while SQLite's connection is busy. */
export async function sequence(
  store: FeedStore,
  { rows }: FeedState,
  patience = USUAL_LEASE,
): Promise<number | undefined> {
  // Outside the transaction, since on MySQL two that both found it missing would deadlock.
  for (const own of store.seal ? [HEAD, SEALED] : [HEAD])
    if (!rows.some(({ name }) => name === own)) await store.alone((reader) => store.add(reader, own, 0));
  return store.transaction(patience, async (write) => {
    // The lock has a statement of its own, so that the next one sees what its last holder has committed.
    const { position: head } = await store.lock(write, HEAD);
    const ids = await nextEvents(write, store);
    await assign(write, store, ids, head);
    if (ids.length > 0) await store.change(write, HEAD, { position: head + ids.length });
    if (store.seal) await sealNext(write, store, head + ids.length);
    return head + ids.length;
  });
}

/** Gives a position and a seal to every event that has committed by now, and resolves to the last one. */
export async function sequenceAll(store: FeedStore, signal?: AbortSignal): Promise<number> {
  let [newest, wanted, last]: (number | undefined)[] = [];
  for (;;) {
    signal?.throwIfAborted();
    const now = await store.alone(async (reader) => {
      newest ??= await highestId(reader, store.events);
      const [first] = await waitingEvents(reader, store, 1);
      const state = await store.state(reader);
      if (!first || first.id > newest) wanted ??= state.head;
      return state;
    });
    if (now && wanted !== undefined && now.sealed >= wanted) return now.sealed;
    if (!now && ConnectionLock.current())
      throw new RowkitError(
        'INVALID_ARGUMENT',
        {},
        'On SQLite, the feed cannot be waited for inside a transaction. Call it after the commit.',
      );
    const progress = now && now.head + now.sealed;
    await (progress === last ? sleep(RETRY_MILLISECONDS) : setImmediate());
    last = progress;
    if (now) await sequence(store, now);
  }
}
