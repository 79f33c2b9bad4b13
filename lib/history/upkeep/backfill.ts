import { setTimeout as sleep } from 'node:timers/promises';
import { RowkitError, show } from '../../errors';
import { countRows, scanKeys } from '../../rows/scan';
import { assertNoPolicies, SEE_ALL } from '../../rows/visibility';
import type { StoredRow } from '../../schema/table';
import { Job, type JobOptions } from '../../support/job';
import type { Values } from '../../values/encoded';
import type { Write } from '../../writes/core/write';
import { packCheckpoint } from '../events/stored-event';
import { wholeValues } from '../reading/replay';
import type { TrackedEntity } from '../reading/tracked-entity';
import { addCheckpoints, dropCheckpointsAfter, worthChecking } from '../recording/checkpoints';
import { emit, type NewEvent } from '../recording/emit';
import { withHistoryLock } from '../recording/history-lock';
import { wholeEvent } from '../recording/recorder';
import type { Tracker } from '../tracking/tracker';
import { checkLinks, recordedEnds, type LinkCheck, type Pair } from './link-check';
import { findSuspects, withLockedRows } from './row-pairs';
import { Column, withDescriptions } from '../../schema/column';
import { Fold } from '../reading/fold';
import { targetsOf } from '../search/change-filter';

export interface BackfillResult {
  /** Rows that were looked at. */
  rows: number;
  /** Rows that had no history, or none of a column that was added later, and now have a snapshot. */
  snapshots: number;
  /** Many-to-many links that had no event, and now have one. Present only if there were any. */
  links?: number;
}

/** A row whose link another transaction holds is tried again so often. */
const TRIES = 100;
const PAUSE_MILLISECONDS = 100;

/** The recorded columns that were added after the row's last complete event, and that no event has set since. */
function addedColumns(tracker: Tracker, { whole, values = {}, erasedProperties }: Fold): Column[] {
  const erased = erasedProperties
    .flatMap((path) => targetsOf(tracker, tracker.currentPath(path)))
    .map(({ column }) => column);
  const hidden = withDescriptions(erased);
  return whole
    ? tracker.visibleColumns.filter((column) => !(column.property in values) && !hidden.includes(column))
    : [];
}

/** Records what history lacks of one locked row, and resolves to its new events. */
async function fillIn(
  write: Write,
  tracker: Tracker,
  { key: { rowId }, fold }: Pair,
  live: StoredRow,
  links: LinkCheck | undefined,
): Promise<NewEvent[]> {
  const events = [...(links?.events.values() ?? [])]
    .flat()
    .map((event): NewEvent => ({ ...event, notes: { backfilled: true }, mark: 'backfill' }));
  const notes = links?.unknown.length ? { links: [...links.events.keys()] } : undefined;
  const snapshot = { ...wholeEvent(tracker, 'snapshot', { ...live, rowId }), notes };
  if (!fold.stated) return [...events, snapshot];
  const values = fold.erased ? fold.values : await wholeValues(write, rowId, fold);
  // A row that was changed before the backfill has a history, but not of all its columns. A checkpoint fixes those.
  // A seal covers only events, so there a snapshot does.
  const [lacking, isSealed] = [fold.isPartial && !fold.erased && fold.last, !!tracker.events.publication?.seal];
  if (lacking && !isSealed)
    await tracker.events.update(write, [lacking.id], { checkpoint: values && packCheckpoint(values) });
  const added = tracker.project(live.values, addedColumns(tracker, fold));
  if (!values || (!notes && !(lacking && isSealed) && Object.keys(added).length === 0)) return events;
  // This snapshot says that the links are complete, or gives the added columns. For the rest it repeats the history, so that
  // it hides no change that was not recorded.
  const details = { ...(fold.whole ? added : (snapshot.details as Values)), ...values };
  return [...events, { ...snapshot, details, mark: 'backfill' }];
}

export async function backfill(tracked: TrackedEntity, options: JobOptions): Promise<BackfillResult> {
  const { session, table } = tracked;
  const job = new Job(options);
  const result: BackfillResult = { rows: 0, snapshots: 0 };
  const isLacking = ({ live, fold }: Pair, links: LinkCheck | undefined): boolean => {
    const tracker = live && tracked.trackerOf(live.values);
    const lacksLinks = !!fold.values && !!links && links.unknown.length + links.differing.length > 0;
    return !!tracker && (!fold.stated || fold.isPartial || lacksLinks || addedColumns(tracker, fold).length > 0);
  };
  await session.read(async (reader) => {
    await assertNoPolicies(reader, tracked.tracker.events.table, `so nothing was recorded. ${SEE_ALL}`);
    for (const { junction } of recordedEnds(tracked))
      await assertNoPolicies(reader, junction.table, `so its links were not recorded. ${SEE_ALL}`);
  });
  await job.estimate(() => session.read((reader) => countRows(reader, table)));

  for await (const keys of scanKeys((work) => session.read(work), table, job.batchSize)) {
    let waiting = await findSuspects(tracked, keys, isLacking);
    for (let tries = 0; waiting.length > 0; tries++) {
      if (tries === TRIES)
        throw new RowkitError(
          'WRITE_CONFLICT',
          tracked.place,
          `Another transaction keeps a link of the row ${show(waiting[0]?.rowId)} locked. Run backfill() again.`,
        );
      if (tries > 0) await sleep(PAUSE_MILLISECONDS, undefined, { signal: options.signal });
      const busy: StoredRow[] = [];
      await withLockedRows(tracked, waiting, async (write, pairs) => {
        const checks = await checkLinks(write, tracked, pairs, 'try');
        const events: NewEvent[][] = [];
        for (const pair of pairs.filter((each) => isLacking(each, checks.get(each)))) {
          const { key, live, fold } = pair;
          const tracker = live && tracked.trackerOf(live.values);
          if (checks.get(pair)?.isBusy) busy.push(key);
          else if (live && tracker) {
            events.push(await fillIn(write, tracker, pair, live, checks.get(pair)));
            if (!fold.stated || addedColumns(tracker, fold).length > 0) result.snapshots++;
          }
        }
        await emit(write, events.flat());
        const links = events.flat().filter(({ event }) => event === 'link').length;
        if (links > 0) result.links = (result.links ?? 0) + links;
      });
      waiting = busy;
    }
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
  await session.read((reader) =>
    assertNoPolicies(reader, tracker.events.table, `so no checkpoint was made. ${SEE_ALL}`),
  );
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
