import type { ObjectLiteral } from 'typeorm';
import { RowkitError } from '../../errors';
import { readByKeys } from '../../rows/read';
import { entityOf } from '../../schema/inflate';
import type { Image, Table } from '../../schema/table';
import type { Values } from '../../values/encoded';
import type { Write } from '../../writes/core/write';
import type { Moment } from '../reading/fold';
import { unkeptFiles, writtenAfter } from '../reading/later-changes';
import { valuesAt } from '../reading/replay';
import type { TrackedEntity } from '../reading/tracked-entity';
import {
  checkFilesOption,
  fileNotKept,
  insertExactly,
  updateExactly,
  without,
  type RevertOptions,
} from './exact-writes';
import { withSafeVersion } from './versions';

/** The row as `find` would give it. */
function found(table: Table, values: Values, write: Write): ObjectLiteral {
  return entityOf(
    table,
    without(
      values,
      table.columns.filter(({ metadata }) => !metadata.isSelect),
    ),
    write.transaction,
  );
}

export function revertRow(
  tracked: TrackedEntity,
  key: Image,
  moment: Moment,
  options: RevertOptions,
): Promise<ObjectLiteral> {
  const { table, tracker } = tracked;
  checkFilesOption(options);
  return tracked.session.write(async (write) => {
    write.widen(
      table,
      table.columns.filter(({ metadata }) => metadata.isSelect),
    );
    const read = async (row: Image): Promise<Image | undefined> =>
      (await readByKeys(write, table, [table.tuple(row)], 'change'))[0];
    const live = await read(key);
    const then = tracked.visible(await valuesAt(write, tracker, key.rowId, moment));
    if (!then) {
      throw new RowkitError(
        'ROW_NOT_FOUND',
        tracked.place,
        `History has no row with ${table.describe(key.values)} at ${new Date(moment.time).toISOString()}. Choose a time at which it existed; to remove it, delete it.`,
      );
    }
    const files = unkeptFiles(table).filter(({ path }) => typeof then[path] === 'string');
    const lost =
      files.find(({ path }) => live?.values[path] !== then[path]) ??
      (await writtenAfter(write, tracker, key.rowId, moment, files))[0];
    if (lost && options.files !== 'leave') throw fileNotKept(table, lost, then);
    const values = options.files === 'leave' ? without(then, unkeptFiles(table)) : then;

    if (live) await updateExactly(write, table, live, values);
    else
      await insertExactly(
        write,
        table,
        await withSafeVersion(write, tracked.trackerOf(values) ?? tracker, key.rowId, values),
      );
    return found(table, (await read(live ?? table.imageOf({ ...key.values, ...values })))?.values ?? values, write);
  }, options);
}
