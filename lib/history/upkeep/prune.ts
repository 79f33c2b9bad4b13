import type { ObjectLiteral } from 'typeorm';
import { Params } from '../../dialects/params';
import type { Reader } from '../../rows/reader';
import { assertNoPolicies, SEE_ALL } from '../../rows/visibility';
import { Job, type JobOptions } from '../../support/job';
import { AUTOMATIC_EVENTS } from '../events/row-event';
import { BULK_EVENTS } from '../reading/replay';
import type { TrackedEntity } from '../reading/tracked-entity';
import { withFreeHistoryLocks, withHistoryLock } from '../recording/history-lock';
import { KeptValues } from '../recording/kept-values';
import { findKey } from '../tracking/row-ids';
import { assertOwnHistory } from '../tracking/tenants';
import { BATCH_ROWS } from '../../rows/read';
import { chunks } from '../../support/collections';
import { Compaction, type PrunePlan } from './compaction';
import type { StoredEvent } from '../events/stored-event';
import { isInTransaction } from '../../connection/state';

export interface PruneResult {
  /** Rows whose history was shortened. */
  rows: number;
  /** Events that were deleted. */
  removed: number;
  /** Events that became the snapshot of all before them. */
  snapshots: number;
  /** The feed's consumers that have yet to read events which were old enough. Present only if there are any. */
  heldBy?: string[];
}

/** Those of `rowIds` that have an old automatic event other than one snapshot and some links, with the number of those events. */
async function findOld(
  { tracker: { events, name } }: TrackedEntity,
  reader: Reader,
  rowIds: readonly string[],
  time: number,
): Promise<{ rowId: string; count: number }[]> {
  const { sql, table } = events;
  const params = new Params();
  const where = [
    events.ofRows(params, name, rowIds),
    `${sql.triggeredOn} < ${events.time(params, time)}`,
    `${sql.event} IN (${AUTOMATIC_EVENTS.map((event) => params.add(event)).join(', ')})`,
  ].join(' AND ');
  const weight = `CASE ${sql.event} WHEN 'link' THEN 0 WHEN 'snapshot' THEN 1 ELSE 2 END`;
  const { records } = await reader.query(
    `SELECT ${sql.rowId} AS row_key, COUNT(*) AS total FROM ${table.sql} WHERE ${where} GROUP BY ${sql.rowId} HAVING SUM(${weight}) > 1`,
    params,
  );
  return records.map((row: ObjectLiteral) => ({ rowId: String(row.row_key), count: Number(row.total) }));
}

/** For each row, the id below which its events are not among its newest `count`. */
async function findNewest(
  { tracker: { events, name } }: TrackedEntity,
  reader: Reader,
  rowIds: readonly string[],
  count: number,
): Promise<Map<string, number>> {
  const { sql, table } = events;
  const params = new Params();
  const place = `ROW_NUMBER() OVER (PARTITION BY ${sql.rowId} ORDER BY ${sql.id} DESC)`;
  const ranked = `SELECT ${sql.rowId} AS row_key, ${sql.id} AS id, ${place} AS place FROM ${table.sql} WHERE ${events.ofRows(params, name, rowIds)}`;
  const { records } = await reader.query(
    `SELECT row_key, id FROM (${ranked}) ranked WHERE place = ${count + 1}`,
    params,
  );
  return new Map(records.map((row: ObjectLiteral) => [String(row.row_key), Number(row.id) + 1]));
}

/** A bulk write's transaction comes up in every batch, and is marked only once. */
const REMEMBERED_TRANSACTIONS = 50_000;

export async function prune(
  tracked: TrackedEntity,
  time: number,
  options: JobOptions & { dryRun?: boolean; keepLast?: number },
): Promise<PruneResult> {
  const { session, tracker } = tracked;
  const job = new Job(options);
  const result = { rows: 0, removed: 0, snapshots: 0 };
  await session.read(async (reader) => {
    await assertNoPolicies(reader, tracker.events.table, `so nothing was pruned. ${SEE_ALL}`);
    await assertOwnHistory(reader, [tracker]);
  });
  await job.estimate(() => tracked.countRowIds());
  const marked = new Set<string>();
  const kept = new KeptValues(tracker);
  const dryRun = options.dryRun ?? false;
  const { publication } = tracker.events;
  const cursors = (await session.read(async (reader) => publication?.cursors(reader))) ?? [];
  const maySeal = publication?.seal && !(await session.read(({ runner }) => Promise.resolve(isInTransaction(runner))));
  if (maySeal) await publication.publishAll(options.signal);
  const holding = new Set<string>();
  const isRead = ({ stored }: StoredEvent): boolean => {
    const behind = cursors.filter(({ position }) => position < Number(stored.position ?? Infinity));
    for (const { name } of behind) holding.add(name);
    return behind.length === 0 && !(publication?.seal && stored.position === null);
  };
  let newest: Map<string, number> | undefined;
  const plan: PrunePlan = {
    isOld: (event) => event.time < time && (!newest || event.id < (newest.get(event.rowId) ?? 0)) && isRead(event),
    kept,
    needsMark: (id) => !dryRun && !marked.has(id),
  };
  const releaseShared = async (): Promise<void> => kept.releaseShared((work) => session.write(work, { dryRun }));
  const count = (done: Compaction): void => {
    for (const name of ['rows', 'removed', 'snapshots'] as const) result[name] += done.result[name];
    if (marked.size > REMEMBERED_TRANSACTIONS) marked.clear();
    for (const id of done.marked) marked.add(id);
  };

  /** Resolves to the rows that are left, since something else has their history lock. */
  const pruneTogether = async (rowIds: string[]): Promise<string[]> => {
    const left = new Set(rowIds);
    count(
      await withFreeHistoryLocks(session, tracker, { rowIds, dryRun }, (write, held) => {
        for (const rowId of held) left.delete(rowId);
        return new Compaction(tracked, write, plan).run(held);
      }),
    );
    return [...left];
  };
  const pruneAlone = async (rowId: string): Promise<void> => {
    // The row's lock keeps a `revert` from taking up a file that is about to go.
    const key = kept.columns.length > 0 ? await session.read((reader) => findKey(reader, tracker, rowId)) : undefined;
    count(
      await withHistoryLock(session, tracker, { rowId, key, dryRun }, async (write) => {
        const done = await new Compaction(tracked, write, plan).run([rowId]);
        await kept.releaseRow(write, rowId);
        return done;
      }),
    );
  };

  try {
    for await (const rowIds of tracked.rowIds(job.batchSize)) {
      const { keepLast } = options;
      if (keepLast) newest = await session.read((reader) => findNewest(tracked, reader, rowIds, keepLast));
      const old = await session.read((reader) => findOld(tracked, reader, newest ? [...newest.keys()] : rowIds, time));
      // A transaction stays short, since on SQLite all other writers wait for it.
      for (const part of chunks(old, BATCH_ROWS, { of: (row) => row.count, limit: BULK_EVENTS - 1 })) {
        const rows = part.map(({ rowId }) => rowId);
        for (const rowId of kept.columns.length > 0 ? rows : await pruneTogether(rows)) await pruneAlone(rowId);
      }
      if (kept.isFull) await releaseShared();
      job.advance(rowIds.length);
    }
  } finally {
    await releaseShared();
  }
  return holding.size > 0 ? { ...result, heldBy: [...holding].sort() } : result;
}
