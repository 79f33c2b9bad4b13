import { filterByKeys, readRows } from '../../rows/read';
import type { Reader } from '../../rows/reader';
import { countRows, scanKeys } from '../../rows/scan';
import type { Column } from '../../schema/column';
import type { Image } from '../../schema/table';
import { Job, report, type FindingOptions, type JobOptions } from '../../support/job';
import { isKnown, same, type Values } from '../../values/encoded';
import { foldRows } from '../reading/replay';
import type { TrackedEntity } from '../reading/tracked-entity';
import { emit, type NewEvent } from '../recording/emit';
import { updateEvent, wholeEvent } from '../recording/recorder';
import { findKey } from '../tracking/row-key';
import { holdsDefault } from './column-default';
import { findSuspects, withLockedRows, type Pair } from './row-pairs';

export interface Difference {
  rowId: string;
  /** `changed`: the values differ. `unrecorded`: only the table has the row. `missing`: only the history has it. */
  kind: 'changed' | 'unrecorded' | 'missing';
  /** The properties that differ, for a changed row. */
  properties: string[];
}

export interface VerifyOptions extends JobOptions, FindingOptions<Difference> {
  /** Records each difference as an event, so that the history ends where the table is. */
  repair?: boolean;
}

export interface VerifyResult {
  /** Rows that the table has. */
  rows: number;
  differences: number;
  repaired: number;
  /** The first 100 differences. */
  findings: Difference[];
}

function differingColumns(columns: readonly Column[], live: Values, { fold }: Pair): Column[] {
  return columns.filter((column) => {
    const [recorded, stored = null] = [fold.values?.[column.path], live[column.path]];
    if (column.isAutomatic) return false;
    if (recorded === undefined) return fold.whole && !holdsDefault(column, stored);
    return isKnown(recorded) && !same(recorded, stored);
  });
}

/** How the row differs from its history, and the event that would make up for it. */
function compare(
  tracked: TrackedEntity,
  pair: Pair,
): { difference: Difference; event: NewEvent | undefined } | undefined {
  const { key, live, fold } = pair;
  const { rowId } = key;
  const tracker = tracked.trackerOf(live?.values ?? fold.values ?? {});
  if (!tracker) return undefined;
  if (!live) {
    if (!fold.values) return undefined;
    const row = { ...fold.values, ...key.values };
    const known = tracker.recorded.filter(({ path }) => path in row);
    return {
      difference: { rowId, kind: 'missing', properties: [] },
      event: { tracker, rowId, event: 'delete', details: tracker.project(row, known), row },
    };
  }
  if (!fold.values) {
    // A repair must not bring back what was erased.
    if (fold.erased && !fold.stated) return undefined;
    return {
      difference: { rowId, kind: 'unrecorded', properties: [] },
      event: wholeEvent(tracker, fold.stated ? 'insert' : 'snapshot', live),
    };
  }
  const visible = tracker.visible(live.values);
  const columns = differingColumns(
    tracker.recorded.filter(({ path }) => path in visible),
    live.values,
    pair,
  );
  if (columns.length === 0) return undefined;
  const event = updateEvent(tracker, { rowId, values: fold.values }, live, { columns });
  return { difference: { rowId, kind: 'changed', properties: columns.map(({ path }) => path) }, event };
}

/** The keys of those of `rowIds` that history has alive and the table does not have. */
async function findMissing(tracked: TrackedEntity, reader: Reader, rowIds: readonly string[]): Promise<Image[]> {
  const { table, tracker } = tracked;
  const keys: Image[] = [];
  for (const [rowId, { values }] of await foldRows(reader, tracker, rowIds)) {
    if (!values) continue;
    const key = table.keys.every(({ path }) => path in values)
      ? table.imageOf(values)
      : await findKey(reader, table, rowId);
    if (key) keys.push(key);
  }
  const present = await readRows(reader, table, filterByKeys(table, keys), 'none', 'key');
  const presentIds = new Set(present.map(({ rowId }) => rowId));
  return keys.filter(({ rowId }) => !presentIds.has(rowId));
}

export async function verify(tracked: TrackedEntity, options: VerifyOptions): Promise<VerifyResult> {
  const { session, table } = tracked;
  const job = new Job(options);
  const result: VerifyResult = { rows: 0, differences: 0, repaired: 0, findings: [] };
  await job.estimate(
    async () => (await session.read((reader) => countRows(reader, table))) + (await tracked.countRowIds()),
  );

  const confirm = async (suspects: readonly Image[]): Promise<void> => {
    const confirmed = new Map<string, Difference>();
    await withLockedRows(tracked, suspects, async (write, pairs) => {
      const found = pairs.flatMap((pair) => compare(tracked, pair) ?? []);
      if (options.repair)
        await emit(
          write,
          found.flatMap(({ event }) => event ?? []),
        );
      for (const { difference } of found) confirmed.set(difference.rowId, difference);
    });
    for (const difference of suspects.flatMap(({ rowId }) => confirmed.get(rowId) ?? [])) {
      result.differences++;
      if (options.repair) result.repaired++;
      await report(result.findings, options, difference);
    }
  };

  for await (const keys of scanKeys((work) => session.read(work), table, job.batchSize)) {
    await confirm(await findSuspects(tracked, keys, (pair) => !!compare(tracked, pair)));
    result.rows += keys.length;
    job.advance(keys.length);
  }
  for await (const rowIds of tracked.rowIds(job.batchSize)) {
    await confirm(await session.read((reader) => findMissing(tracked, reader, rowIds)));
    job.advance(rowIds.length);
  }
  return result;
}
