import { filterByKeys, readBatches, readByKeys } from '../../rows/read';
import type { Reader } from '../../rows/reader';
import type { Image } from '../../schema/table';
import type { Write } from '../../writes/core/write';
import type { Fold } from '../reading/fold';
import { foldRows } from '../reading/replay';
import type { TrackedEntity } from '../reading/tracked-entity';

/** A row beside its history. */
export interface Pair {
  key: Image;
  live: Image | undefined;
  fold: Fold;
}

async function pairUp(
  { tracker }: TrackedEntity,
  reader: Reader,
  keys: readonly Image[],
  rows: readonly Image[],
): Promise<Pair[]> {
  const byId = new Map(rows.map((row) => [row.rowId, row]));
  const folds = await foldRows(
    reader,
    tracker,
    keys.map(({ rowId }) => rowId),
  );
  return keys.map((key) => ({ key, live: byId.get(key.rowId), fold: folds.get(key.rowId) as Fold }));
}

/** The keys of the rows that seem to need attention. Nothing is locked, so a write in flight can make a row seem so. */
export function findSuspects(
  tracked: TrackedEntity,
  keys: readonly Image[],
  suspect: (pair: Pair) => boolean,
): Promise<Image[]> {
  const { table } = tracked;
  return tracked.session.read(async (reader) => {
    const found: Image[] = [];
    for await (const { images } of readBatches(reader, table, filterByKeys(table, keys), 'none')) {
      const suspects = new Set(
        (await pairUp(tracked, reader, images, images)).filter(suspect).map(({ key }) => key.rowId),
      );
      found.push(...keys.filter(({ rowId }) => suspects.has(rowId)));
    }
    return found;
  });
}

/**
 * Runs `work` on rows under their locks. It never waits for one row while it holds another, so it cannot deadlock a
 * live write: rows that are busy, or gone, get a unit each.
 */
export async function withLockedRows(
  tracked: TrackedEntity,
  keys: readonly Image[],
  work: (write: Write, pairs: Pair[]) => Promise<void>,
): Promise<void> {
  const { table, session } = tracked;
  const done = new Set<string>();
  if (keys.length > 1) {
    await session.write(async (write) => {
      for await (const { images } of readBatches(write, table, filterByKeys(table, keys), 'try')) {
        await work(write, await pairUp(tracked, write, images, images));
        for (const { rowId } of images) done.add(rowId);
      }
    });
  }
  for (const key of keys.filter(({ rowId }) => !done.has(rowId))) {
    await session.write(async (write) => {
      const lock = (): Promise<Image[]> => readByKeys(write, table, [table.tuple(key)], 'change');
      let pairs = await pairUp(tracked, write, [key], await lock());
      // A missing row has no lock, so its insert may have committed between the two reads.
      const appeared = pairs[0]?.live ? [] : await lock();
      if (appeared.length > 0) pairs = await pairUp(tracked, write, [key], appeared);
      await work(write, pairs);
    });
  }
}
