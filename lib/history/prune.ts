import type { ObjectLiteral } from 'typeorm';
import { Params } from '../dialects/params';
import { Job, type JobOptions } from '../job';
import type { Write } from '../writes/write';
import type { StoredEvent } from './event-table';
import { carriesState, Fold, isPruned, PRUNED } from './fold';
import { withHistoryLock } from './history-lock';
import { KeptValues } from './kept-values';
import { wholeValues } from './replay';
import { LINK_EVENTS, STATE_EVENTS } from './row-event';
import { findKey } from './row-key';
import type { Scope } from './scope';

export interface PruneResult {
  /** Rows whose history was shortened. */
  rows: number;
  /** Events that were deleted. */
  removed: number;
  /** Events that became the snapshot of all before them. */
  snapshots: number;
}

const AUTOMATIC = [...STATE_EVENTS, ...LINK_EVENTS];

/** Transactions that were under way at `time`. Pruning half of one would let `undoTransaction` undo the other half. */
async function transactionsAt({ tracker: { events } }: Scope, reader: Write, time: number): Promise<Set<string>> {
  const { transactionId, triggeredOn, event } = events.sql;
  const params = new Params();
  const where = `${event} IN (${AUTOMATIC.map((name) => params.add(name)).join(', ')})`;
  const having = `MIN(${triggeredOn}) < ${events.time(params, time)} AND MAX(${triggeredOn}) >= ${events.time(params, time)}`;
  const { records } = await reader.query(
    `SELECT ${transactionId} AS id FROM ${events.table.sql} WHERE ${where} GROUP BY ${transactionId} HAVING ${having}`,
    params,
  );
  return new Set(records.map(({ id }: ObjectLiteral) => String(id)));
}

/** Those of `rowIds` that have an old automatic event which is not a lone snapshot. */
async function rowsToPrune(
  { tracker }: Scope,
  reader: Write,
  rowIds: readonly string[],
  time: number,
): Promise<string[]> {
  const { sql, column, table } = tracker.events;
  const params = new Params();
  const where = [
    `${sql.entity} = ${params.add(tracker.name)}`,
    reader.dialect.matches(
      [column.rowId],
      rowIds.map((rowId) => [rowId]),
      params,
    ),
    `${sql.triggeredOn} < ${tracker.events.time(params, time)}`,
    `${sql.event} IN (${AUTOMATIC.map((name) => params.add(name)).join(', ')})`,
  ].join(' AND ');
  const having = `COUNT(*) > 1 OR MAX(${sql.event}) <> 'snapshot'`;
  const { records } = await reader.query(
    `SELECT ${sql.rowId} AS row_key FROM ${table.sql} WHERE ${where} GROUP BY ${sql.rowId} HAVING ${having}`,
    params,
  );
  return records.map((row: ObjectLiteral) => String(row.row_key));
}

interface Plan {
  isOld(event: StoredEvent): boolean;
  kept: KeptValues;
  dryRun: boolean;
}

/** The snapshot takes the place, and so the id, of the last event that it stands for. */
async function pruneRow(
  { tracker }: Scope,
  write: Write,
  rowId: string,
  plan: Plan,
): Promise<Omit<PruneResult, 'rows'>> {
  const { events } = tracker;
  const fold = new Fold(tracker);
  let holder: { event: StoredEvent; fold: Fold; time: number } | undefined;
  let [removed, latest, keepsState, ended] = [0, -Infinity, false, false];
  const remove = async (doomed: readonly StoredEvent[]): Promise<void> => {
    removed += doomed.length;
    for (const event of doomed) plan.kept.note(event);
    if (!plan.dryRun)
      await events.delete(
        write,
        doomed.map(({ id }) => id),
      );
  };

  for await (const page of events.pages(write, tracker.ofRow(rowId))) {
    const pinned = await events.pointedAt(
      write,
      page.map(({ id }) => id),
    );
    const doomed: StoredEvent[] = [];
    for (const event of page) {
      const stated = carriesState(event);
      ended = stated && !plan.isOld(event);
      if (ended) break;
      fold.add(event);
      if (stated) latest = Math.max(latest, event.time);
      if (!AUTOMATIC.includes(event.event) || !plan.isOld(event)) continue;
      if (pinned.has(event.id)) keepsState ||= stated;
      else if (!stated) doomed.push(event);
      else {
        if (holder) doomed.push(holder.event);
        holder = { event, fold: Object.assign(new Fold(tracker), fold), time: latest };
      }
    }
    await remove(doomed);
    if (ended) break;
  }

  const values = holder && (holder.fold.erased ? holder.fold.values : await wholeValues(write, rowId, holder.fold));
  // A delete stays only where an earlier event does, which would otherwise bring the row back to life.
  if (holder && !values && !keepsState) await remove([holder.event]);
  if (!holder || !values || (isPruned(holder.event) && removed === 0)) return { removed, snapshots: 0 };
  plan.kept.note(holder.event);
  const snapshot = {
    event: 'snapshot',
    details: values,
    previous: null,
    actor: null,
    context: PRUNED,
    checkpoint: null,
    triggeredOn: holder.time,
  };
  if (!plan.dryRun) await events.update(write, [holder.event.id], snapshot);
  return { removed, snapshots: 1 };
}

export async function prune(
  scope: Scope,
  time: number,
  options: JobOptions & { dryRun?: boolean },
): Promise<PruneResult> {
  const { session, tracker } = scope;
  const job = new Job(options);
  const result = { rows: 0, removed: 0, snapshots: 0 };
  await job.estimate(() => scope.countRowIds());
  const underWay = await session.read((reader) => transactionsAt(scope, reader, time));
  const kept = new KeptValues(tracker);
  const dryRun = options.dryRun ?? false;
  const plan: Plan = { kept, dryRun, isOld: (event) => event.time < time && !underWay.has(event.transactionId) };
  const releaseDeleted = async (): Promise<void> =>
    dryRun ? undefined : kept.releaseDeleted((work) => session.write(work));

  try {
    for await (const rowIds of scope.rowIds(job.batchSize)) {
      for (const rowId of await session.read((reader) => rowsToPrune(scope, reader, rowIds, time))) {
        // The row's lock keeps a `revert` from taking up a file that is about to go.
        const key =
          kept.columns.length > 0 ? await session.read((reader) => findKey(reader, scope.table, rowId)) : undefined;
        const { removed, snapshots } = await withHistoryLock(session, tracker, { rowId, key }, async (write) => {
          const counts = await pruneRow(scope, write, rowId, plan);
          if (!dryRun) await kept.releaseRow(write, rowId);
          return counts;
        });
        result.rows += Math.sign(removed + snapshots);
        result.removed += removed;
        result.snapshots += snapshots;
      }
      if (kept.isFull) await releaseDeleted();
      job.advance(rowIds.length);
    }
  } finally {
    await releaseDeleted();
  }
  return result;
}
