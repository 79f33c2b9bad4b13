import type { ObjectLiteral } from 'typeorm';
import { Params } from '../../dialects/params';
import type { Reader } from '../../rows/reader';
import { assertNoPolicies, SEE_ALL } from '../../rows/visibility';
import { Job, type JobOptions } from '../../support/job';
import { packValues } from '../../values/recorded';
import type { Write } from '../../writes/core/write';
import { AUTOMATIC_EVENTS, FORMAT_VERSION, LINK_EVENTS } from '../events/row-event';
import type { StoredEvent } from '../events/stored-event';
import { carriesState, Fold, isPruned, PRUNED } from '../reading/fold';
import { wholeValues } from '../reading/replay';
import type { TrackedEntity } from '../reading/tracked-entity';
import { withHistoryLock } from '../recording/history-lock';
import { KeptValues } from '../recording/kept-values';
import { findKey } from '../tracking/row-ids';
import { markIncomplete } from './incomplete';
import { OldLinks } from './old-links';
import { assertOwnHistory } from '../tracking/tenants';

export interface PruneResult {
  /** Rows whose history was shortened. */
  rows: number;
  /** Events that were deleted. */
  removed: number;
  /** Events that became the snapshot of all before them. */
  snapshots: number;
}

/** Those of `rowIds` that have an old automatic event other than one snapshot and some links, and the transactions of their old events. */
async function findOld(
  { tracker }: TrackedEntity,
  reader: Reader,
  rowIds: readonly string[],
  time: number,
): Promise<{ rows: string[]; transactions: string[] }> {
  const { sql, table } = tracker.events;
  const ask = async (field: string, among: readonly string[], having: string): Promise<string[]> => {
    const params = new Params();
    const where = [
      tracker.events.ofRows(params, tracker.name, among),
      `${sql.triggeredOn} < ${tracker.events.time(params, time)}`,
      `${sql.event} IN (${AUTOMATIC_EVENTS.map((name) => params.add(name)).join(', ')})`,
    ].join(' AND ');
    const { records } = await reader.query(
      `SELECT ${field} AS found FROM ${table.sql} WHERE ${where} GROUP BY ${field}${having}`,
      params,
    );
    return records.map(({ found }: ObjectLiteral) => String(found));
  };
  const weight = `CASE ${sql.event} WHEN 'link' THEN 0 WHEN 'snapshot' THEN 1 ELSE 2 END`;
  const rows = await ask(sql.rowId, rowIds, ` HAVING SUM(${weight}) > 1`);
  return { rows, transactions: rows.length > 0 ? await ask(sql.transactionId, rows, '') : [] };
}

/** A bulk write's transaction comes up in every batch, and is marked only once. */
const REMEMBERED_TRANSACTIONS = 50_000;

interface Plan {
  isOld(event: StoredEvent): boolean;
  kept: KeptValues;
}

/** The snapshot takes the place, and so the id, of the last event that it stands for. */
async function pruneRow(
  tracked: TrackedEntity,
  write: Write,
  rowId: string,
  plan: Plan,
): Promise<Omit<PruneResult, 'rows'>> {
  const { tracker } = tracked;
  const { events } = tracker;
  const fold = new Fold(tracker);
  const links = new OldLinks(tracked);
  let holder: { event: StoredEvent; fold: Fold; time: number } | undefined;
  let [removed, latest, keepsState, ended] = [0, -Infinity, false, false];
  const remove = async (removable: readonly StoredEvent[]): Promise<void> => {
    removed += removable.length;
    for (const event of removable) plan.kept.note(event);
    await events.delete(
      write,
      removable.map(({ id }) => id),
    );
  };

  for await (const page of events.pages(write, tracker.ofRow(rowId))) {
    const referenced = await events.pointedAt(
      write,
      page.map(({ id }) => id),
    );
    const removable: StoredEvent[] = [];
    for (const event of page) {
      const stated = carriesState(event);
      ended = stated && !plan.isOld(event);
      if (ended) break;
      fold.add(event);
      if (stated) latest = Math.max(latest, event.time);
      if (plan.isOld(event)) links.add(event, referenced.has(event.id));
      if (!AUTOMATIC_EVENTS.includes(event.event) || !plan.isOld(event)) continue;
      if (referenced.has(event.id)) keepsState ||= stated;
      else if (!stated) {
        if (!LINK_EVENTS.includes(event.event) || !event.details) removable.push(event);
      } else {
        if (holder) removable.push(holder.event);
        holder = { event, fold: Object.assign(new Fold(tracker), fold), time: latest };
      }
    }
    await remove(removable);
    if (ended) break;
  }

  const values = holder && (holder.fold.erased ? holder.fold.values : await wholeValues(write, rowId, holder.fold));
  // A delete stays only where an earlier event does, which would otherwise bring the row back to life.
  if (holder && !values && !keepsState) await remove([holder.event]);
  // Only a snapshot can say that links of earlier times are no longer known.
  if (holder) await remove(links.removable(values || ended ? 'ended' : 'all'));
  if (!holder || !values || (isPruned(holder.event) && removed === 0)) return { removed, snapshots: 0 };
  plan.kept.note(holder.event);
  const notes = { key: holder.event.notes?.key, ...links.notes() };
  const snapshot = {
    event: 'snapshot',
    details: packValues(values, Object.values(notes).some((note) => note !== undefined) ? notes : undefined),
    formatVersion: holder.event.incomplete ? -FORMAT_VERSION : FORMAT_VERSION,
    previous: null,
    actor: null,
    context: holder.fold.erased && holder.fold.isPartial ? { ...PRUNED, partial: true } : PRUNED,
    checkpoint: null,
    triggeredOn: holder.time,
  };
  await events.update(write, [holder.event.id], snapshot);
  return { removed, snapshots: 1 };
}

export async function prune(
  tracked: TrackedEntity,
  time: number,
  options: JobOptions & { dryRun?: boolean },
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
  const plan: Plan = { kept, isOld: (event) => event.time < time };
  const releaseShared = async (): Promise<void> => kept.releaseShared((work) => session.write(work, { dryRun }));

  try {
    for await (const rowIds of tracked.rowIds(job.batchSize)) {
      const { rows, transactions } = await session.read((reader) => findOld(tracked, reader, rowIds, time));
      const unmarked = transactions.filter((id) => !marked.has(id));
      if (!dryRun && unmarked.length > 0) await session.write((write) => markIncomplete(write, tracker, [], unmarked));
      if (marked.size > REMEMBERED_TRANSACTIONS) marked.clear();
      for (const id of unmarked) marked.add(id);
      for (const rowId of rows) {
        // The row's lock keeps a `revert` from taking up a file that is about to go.
        const key =
          kept.columns.length > 0 ? await session.read((reader) => findKey(reader, tracker, rowId)) : undefined;
        const { removed, snapshots } = await withHistoryLock(
          session,
          tracker,
          { rowId, key, dryRun },
          async (write) => {
            const counts = await pruneRow(tracked, write, rowId, plan);
            await kept.releaseRow(write, rowId);
            return counts;
          },
        );
        result.rows += Math.sign(removed + snapshots);
        result.removed += removed;
        result.snapshots += snapshots;
      }
      if (kept.isFull) await releaseShared();
      job.advance(rowIds.length);
    }
  } finally {
    await releaseShared();
  }
  return result;
}
