import { countRows, scanKeys } from '../../rows/scan';
import { Job, type JobOptions } from '../../support/job';
import { packCheckpoint } from '../events/stored-event';
import { wholeValues } from '../reading/replay';
import type { TrackedEntity } from '../reading/tracked-entity';
import { addCheckpoints, dropCheckpointsAfter, worthChecking } from '../recording/checkpoints';
import { emit, type NewEvent } from '../recording/emit';
import { withHistoryLock } from '../recording/history-lock';
import { wholeEvent } from '../recording/recorder';
import { findSuspects, withLockedRows, type Pair } from './row-pairs';

export interface BackfillResult {
  /** Rows that were looked at. */
  rows: number;
  /** Rows that had no history, and now have a snapshot. */
  snapshots: number;
}

export async function backfill(tracked: TrackedEntity, options: JobOptions): Promise<BackfillResult> {
  const { session, table } = tracked;
  const job = new Job(options);
  const result = { rows: 0, snapshots: 0 };
  const lacksBase = ({ live, fold }: Pair): boolean =>
    !!live && !!tracked.trackerOf(live.values) && (!fold.stated || fold.isPartial);
  await job.estimate(() => session.read((reader) => countRows(reader, table)));

  for await (const keys of scanKeys((work) => session.read(work), table, job.batchSize)) {
    await withLockedRows(tracked, await findSuspects(tracked, keys, lacksBase), async (write, pairs) => {
      const snapshots: NewEvent[] = [];
      for (const { key, live, fold } of pairs.filter(lacksBase)) {
        const tracker = live && tracked.trackerOf(live.values);
        if (!live || !tracker) continue;
        if (!fold.stated) snapshots.push(wholeEvent(tracker, 'snapshot', { ...live, rowId: key.rowId }));
        // A row that was changed before the backfill has a history, but not of all its columns. A checkpoint fixes those.
        else if (fold.last && !fold.erased) {
          const values = await wholeValues(write, key.rowId, fold);
          await tracker.events.update(write, [fold.last.id], { checkpoint: values && packCheckpoint(values) });
        }
      }
      await emit(write, snapshots);
      result.snapshots += snapshots.length;
    });
    result.rows += keys.length;
    job.advance(keys.length);
  }
  return result;
}

export interface CheckpointResult {
  rows: number;
  checkpoints: number;
}

export interface CheckpointOptions extends JobOptions {
  /** Keeps the checkpoints that are there, and adds those that are due after them. */
  onlyMissing?: boolean;
}

export async function rebuildCheckpoints(
  tracked: TrackedEntity,
  options: CheckpointOptions,
): Promise<CheckpointResult> {
  const { session, tracker } = tracked;
  const job = new Job(options);
  const result = { rows: 0, checkpoints: 0 };
  await job.estimate(() => tracked.countRowIds());
  for await (const rowIds of tracked.rowIds(job.batchSize)) {
    const due = options.onlyMissing ? await session.read((reader) => worthChecking(reader, tracker, rowIds)) : rowIds;
    for (const rowId of due) {
      result.checkpoints += await withHistoryLock(session, tracker, { rowId }, async (write) => {
        if (!options.onlyMissing) await dropCheckpointsAfter(write, tracker, rowId);
        return addCheckpoints(write, tracker, rowId);
      });
    }
    result.rows += rowIds.length;
    job.advance(rowIds.length);
  }
  return result;
}
