import type { ObjectLiteral } from 'typeorm';
import type { Lock } from '../../dialects/rows';
import { RowkitError } from '../../errors';
import { readByKeys } from '../../rows/read';
import { assertNoPolicies, SEE_ALL } from '../../rows/visibility';
import { withDescriptions, type Column } from '../../schema/column';
import { entityOf } from '../../schema/inflate';
import type { StoredRow, Table } from '../../schema/table';
import { isFileKey } from '../../storage/file-key';
import type { Values } from '../../values/encoded';
import type { Write } from '../../writes/core/write';
import type { Moment } from '../reading/fold';
import { lostFiles, unkeptFiles, type PastRow } from '../reading/later-changes';
import { valuesAt } from '../reading/replay';
import type { TrackedEntity } from '../reading/tracked-entity';
import { fileNotKept, insertExactly, updateExactly, without, type RevertOptions } from './exact-writes';
import { mendTrees, movesInTree } from './trees';
import { withSafeVersion } from './versions';
import { withAddedColumns } from '../reading/added-columns';
import { assertOwnHistory } from '../tracking/tenants';
import { writeBack } from './preview';

/** What a past row is put back with. Refuses it if one of its files is gone, unless files are to be left. */
export async function valuesToRestore(
  write: Write,
  tracked: TrackedEntity,
  then: PastRow,
  live: StoredRow | undefined,
  moment: Moment,
  options: RevertOptions,
): Promise<Values> {
  const { table } = tracked;
  if (options.files === 'leave') return without(then.values, withDescriptions(unkeptFiles(table)));
  const isGone = ({ path }: Column): boolean =>
    isFileKey(then.values[path]) && live?.values[path] !== then.values[path];
  const lost = unkeptFiles(table).find(isGone) ?? (await lostFiles(write, tracked, then, moment))[0];
  if (lost) throw fileNotKept(table, lost, then.values);
  return then.values;
}

/** The row as of `moment`. Refuses a time at which it did not exist. */
export async function rowToRevert(
  write: Write,
  tracked: TrackedEntity,
  key: StoredRow,
  moment: Moment,
): Promise<PastRow> {
  await assertNoPolicies(write, tracked.tracker.events.table, `so nothing was reverted. ${SEE_ALL}`);
  await assertOwnHistory(write, [tracked.tracker]);
  const values = tracked.visible(await valuesAt(write, tracked.tracker, key.rowId, moment));
  const tracker = values && tracked.trackerOf(values);
  if (tracker) return { rowId: key.rowId, values: await withAddedColumns(write, tracker, key.rowId, values, moment) };
  throw new RowkitError(
    'ROW_NOT_FOUND',
    tracked.place,
    `History has no row with ${tracked.table.describe(key.values)} at ${new Date(moment.time).toISOString()}. Choose a time at which it existed; to remove it, delete it.`,
  );
}

/** Locks a row, and reads all of it that `find` would. */
export async function lockWhole(
  write: Write,
  table: Table,
  key: StoredRow,
  lock: Lock = 'change',
): Promise<StoredRow | undefined> {
  write.widen(
    table,
    table.columns.filter(({ metadata }) => metadata.isSelect),
  );
  return (await readByKeys(write, table, [table.tuple(key)], lock))[0];
}

/** The row as `find` would give it, once it has been put back with `values`. */
export async function revertedRow(write: Write, table: Table, key: StoredRow, values: Values): Promise<ObjectLiteral> {
  const row = await lockWhole(write, table, key);
  const hidden = table.columns.filter(({ metadata }) => !metadata.isSelect);
  return entityOf(table, without(row?.values ?? values, hidden), write.transaction);
}

export function revertRow(
  tracked: TrackedEntity,
  key: StoredRow,
  moment: Moment,
  options: RevertOptions,
): Promise<ObjectLiteral> {
  const { table, tracker } = tracked;
  return writeBack(tracked.session, options, async (write) => {
    const live = await lockWhole(write, table, key);
    const values = await valuesToRestore(
      write,
      tracked,
      await rowToRevert(write, tracked, key, moment),
      live,
      moment,
      options,
    );
    if (live) await updateExactly(write, table, live, values);
    else
      await insertExactly(
        write,
        table,
        await withSafeVersion(write, tracked.trackerOf(values) ?? tracker, key.rowId, values),
      );
    const now = live ?? table.storedRowOf({ ...key.values, ...values });
    if (movesInTree(table, values, live)) await mendTrees(write, [{ table, key: now }]);
    return revertedRow(write, table, now, values);
  });
}
