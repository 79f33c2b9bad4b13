import type { ObjectLiteral } from 'typeorm';
import { RowkitError } from '../errors';
import type { Column } from '../schema/column';
import type { Values } from '../schema/encoded';
import { entityOf } from '../schema/inflate';
import type { Image } from '../schema/table';
import { readByKeys } from '../writes/read';
import type { Write } from '../writes/write';
import { fileNotKept, insertExactly, unkeptFiles, updateExactly, without, type RevertOptions } from './exact-writes';
import { carriesState, isBy, type Moment } from './fold';
import { foldRow, wholeValues } from './replay';
import type { Scope } from './scope';

/** The file columns whose bytes are no longer those of `moment`, though the key may be. */
async function lostFiles(
  { tracker, table }: Scope,
  write: Write,
  rowId: string,
  moment: Moment,
  then: Values,
  live: Image | undefined,
): Promise<Column[]> {
  const files = unkeptFiles(table).filter(({ path }) => typeof then[path] === 'string');
  const lost = new Set(files.filter(({ path }) => live?.values[path] !== then[path]));
  if (lost.size === files.length) return files;
  for await (const page of tracker.events.pages(write, tracker.ofRow(rowId))) {
    for (const { details } of page.filter(
      (event) => carriesState(event) && event.event !== 'snapshot' && !isBy(event, moment),
    )) {
      for (const column of files) if (column.path in tracker.current(details ?? {})) lost.add(column);
    }
  }
  return [...lost];
}

export function revertRow(scope: Scope, key: Image, moment: Moment, options: RevertOptions): Promise<ObjectLiteral> {
  const { table, tracker } = scope;
  return scope.session.write(async (write) => {
    const read = async (): Promise<Image | undefined> =>
      (await readByKeys(write, table, [table.tuple(key)], 'change'))[0];
    const live = await read();
    let values = scope.visible(await wholeValues(write, key.rowId, await foldRow(write, tracker, key.rowId, moment)));
    if (!values) {
      throw new RowkitError(
        'ROW_NOT_FOUND',
        scope.place,
        `History has no row with ${table.describe(key.values)} at ${new Date(moment.time).toISOString()}. Choose a time at which it existed; to remove it, delete it.`,
      );
    }
    const lost = await lostFiles(scope, write, key.rowId, moment, values, live);
    if (lost[0] && options.files !== 'leave') throw fileNotKept(table, lost[0], values);
    if (options.files === 'leave') values = without(values, unkeptFiles(table));

    await (live ? updateExactly(write, table, live, values) : insertExactly(write, table, values));
    return entityOf(table, (await read())?.values ?? values, write.transaction);
  });
}
