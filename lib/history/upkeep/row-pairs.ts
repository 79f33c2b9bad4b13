import { BATCH_BYTES, filterByKeys, readBatches } from '../../rows/read';
import type { Reader } from '../../rows/reader';
import type { StoredRow } from '../../schema/table';
import type { Write } from '../../writes/core/write';
import { foldRow, foldRows } from '../reading/replay';
import type { TrackedEntity } from '../reading/tracked-entity';
import { historyIds, readRow } from '../tracking/row-ids';
import { checkLinks, type LinkCheck, type Pair } from './link-check';

/** Pairs each row with its history, in batches that are bounded in bytes. A key's `rowId` is that of its events. */
async function* pairUp(
  { tracker }: TrackedEntity,
  reader: Reader,
  rows: readonly Omit<Pair, 'fold'>[],
): AsyncGenerator<Pair[]> {
  const byId = new Map(rows.map((row) => [row.key.rowId, row]));
  let [pairs, bytes]: [Pair[], number] = [[], 0];
  for await (const [rowId, fold] of foldRows(reader, tracker, [...byId.keys()])) {
    pairs.push({ ...(byId.get(rowId) as Pair), fold });
    if ((bytes += fold.bytes) < BATCH_BYTES) continue;
    yield pairs;
    [pairs, bytes] = [[], 0];
  }
  if (pairs.length > 0) yield pairs;
}

async function withKeys(
  { tracker, table }: TrackedEntity,
  reader: Reader,
  rows: readonly StoredRow[],
): Promise<Omit<Pair, 'fold'>[]> {
  const rowIds = await historyIds(reader, tracker, rows);
  return rows.map((live, index) => ({
    live,
    key: {
      rowId: rowIds[index] ?? live.rowId,
      values: Object.fromEntries(table.keys.map(({ path }) => [path, live.values[path] ?? null])),
    },
  }));
}

/** The keys of the rows that seem to need attention. Nothing is locked, so a write in flight can make a row seem so. */
export function findSuspects(
  tracked: TrackedEntity,
  keys: readonly StoredRow[],
  suspect: (pair: Pair, links: LinkCheck | undefined) => boolean,
): Promise<StoredRow[]> {
  const { table } = tracked;
  return tracked.session.read(async (reader) => {
    const found: StoredRow[] = [];
    for await (const { storedRows } of readBatches(reader, table, filterByKeys(table, keys), 'none')) {
      const rows = await withKeys(tracked, reader, storedRows);
      for await (const pairs of pairUp(tracked, reader, rows)) {
        const links = await checkLinks(reader, tracked, pairs, 'none');
        for (const pair of pairs) if (suspect(pair, links.get(pair))) found.push(pair.key);
      }
    }
    const places = new Map(keys.map(({ rowId }, index) => [rowId, index]));
    return found.sort((a, b) => (places.get(a.rowId) ?? 0) - (places.get(b.rowId) ?? 0));
  });
}

/**
 * Runs `work` on rows under their locks. It never waits for one row while it holds another, so it cannot deadlock a
 * live write: rows that are busy, or gone, get a transaction each.
 */
export async function withLockedRows(
  tracked: TrackedEntity,
  keys: readonly StoredRow[],
  work: (write: Write, pairs: Pair[]) => Promise<void>,
): Promise<void> {
  const { table, session } = tracked;
  const done = new Set<string>();
  if (keys.length > 1) {
    await session.write(async (write) => {
      for await (const { storedRows } of readBatches(write, table, filterByKeys(table, keys), 'try')) {
        const rows = await withKeys(tracked, write, storedRows);
        for await (const pairs of pairUp(tracked, write, rows)) await work(write, pairs);
        for (const { key } of rows) done.add(key.rowId);
      }
    });
  }
  for (const key of keys.filter(({ rowId }) => !done.has(rowId))) {
    await session.write(async (write) => {
      const pairWith = async (live: StoredRow | undefined): Promise<Pair> => ({
        key,
        live,
        fold: await foldRow(write, tracked.tracker, key.rowId),
      });
      const pair = await pairWith(await readRow(write, table, key, 'change'));
      // A missing row has no lock, so its insert may have committed between the two reads.
      const appeared = pair.live ? undefined : await readRow(write, table, key, 'change');
      await work(write, [appeared ? await pairWith(appeared) : pair]);
    });
  }
}
