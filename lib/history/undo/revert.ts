import type { ObjectLiteral } from 'typeorm';
import { RowkitError } from '../../errors';
import { readByKeys } from '../../rows/read';
import { entityOf } from '../../schema/inflate';
import type { Image } from '../../schema/table';
import type { Moment } from '../reading/fold';
import { unkeptFiles, writtenAfter } from '../reading/later-changes';
import { foldRow, wholeValues } from '../reading/replay';
import type { TrackedEntity } from '../reading/tracked-entity';
import { fileNotKept, insertExactly, updateExactly, without, type RevertOptions } from './exact-writes';

export function revertRow(
  tracked: TrackedEntity,
  key: Image,
  moment: Moment,
  options: RevertOptions,
): Promise<ObjectLiteral> {
  const { table, tracker } = tracked;
  return tracked.session.write(async (write) => {
    const read = async (): Promise<Image | undefined> =>
      (await readByKeys(write, table, [table.tuple(key)], 'change'))[0];
    const live = await read();
    let values = tracked.visible(await wholeValues(write, key.rowId, await foldRow(write, tracker, key.rowId, moment)));
    if (!values) {
      throw new RowkitError(
        'ROW_NOT_FOUND',
        tracked.place,
        `History has no row with ${table.describe(key.values)} at ${new Date(moment.time).toISOString()}. Choose a time at which it existed; to remove it, delete it.`,
      );
    }
    const then = values;
    const files = unkeptFiles(table).filter(({ path }) => typeof then[path] === 'string');
    const lost =
      files.find(({ path }) => live?.values[path] !== then[path]) ??
      (await writtenAfter(write, tracker, key.rowId, moment, files))[0];
    if (lost && options.files !== 'leave') throw fileNotKept(table, lost, values);
    if (options.files === 'leave') values = without(values, unkeptFiles(table));

    await (live ? updateExactly(write, table, live, values) : insertExactly(write, table, values));
    return entityOf(table, (await read())?.values ?? values, write.transaction);
  });
}
