// history/upkeep/ has the jobs that check, complete and remove events. Each is safe beside live writes.
import type { Params } from '../../dialects/params';
import { rowsHidden } from '../../errors';
import { filterByKeys, readRows } from '../../rows/read';
import type { Reader } from '../../rows/reader';
import { countRows, scanKeys } from '../../rows/scan';
import { assertNoPolicies, assertSeesAll, SEE_ALL } from '../../rows/visibility';
import type { Column } from '../../schema/column';
import { fitToColumn, holdsSame } from '../../schema/retyping';
import type { StoredRow } from '../../schema/table';
import { Job, report, type FindingOptions, type JobOptions } from '../../support/job';
import { isApproximate, isKnown, type Values } from '../../values/encoded';
import type { Write } from '../../writes/core/write';
import { foldRows } from '../reading/replay';
import type { TrackedEntity } from '../reading/tracked-entity';
import { emit, type NewEvent } from '../recording/emit';
import { updateEvent, wholeEvent } from '../recording/recorder';
import { findKey } from '../tracking/row-ids';
import { assertOwnHistory } from '../tracking/tenants';
import { valuesByColumn, type Tracker } from '../tracking/tracker';
import { holdsDefault } from './column-default';
import { checkLinks, type LinkCheck, type Pair } from './link-check';
import { findSuspects, withLockedRows } from './row-pairs';

export interface Difference {
  rowId: string;
  /** `changed`: the values differ. `unrecorded`: only the table has the row. `missing`: only the history has it. */
  kind: 'changed' | 'unrecorded' | 'missing';
  /** The properties that differ, many-to-many relations included, for a changed row. */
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
    const [recorded, stored = null] = [fold.values?.[column.property], live[column.path]];
    if (column.isAutomatic) return false;
    if (recorded === undefined) return fold.whole && !holdsDefault(column, stored);
    return isKnown(recorded) && !holdsSame(column, fitToColumn(column, recorded), stored);
  });
}

/** Recorded values as a stored row would name them, still in the types that they were recorded under. */
function byColumn({ recorded }: Tracker, values: Values): Values {
  return Object.fromEntries(
    recorded.filter(({ property }) => property in values).map(({ path, property }) => [path, values[property] ?? null]),
  );
}

/** How the row differs from its history, and the event that would make up for it. */
function compareColumns(
  tracked: TrackedEntity,
  pair: Pair,
): { difference: Difference; event: NewEvent | undefined } | undefined {
  const { key, live, fold } = pair;
  const { rowId } = key;
  const tracker = tracked.trackerOf(live?.values ?? fold.values ?? {});
  if (!tracker) return undefined;
  if (!live) {
    if (!fold.values) return undefined;
    const row = { ...byColumn(tracker, fold.values), ...key.values };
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
      event: wholeEvent(tracker, fold.stated ? 'insert' : 'snapshot', { ...live, rowId }),
    };
  }
  const columns = differingColumns(tracker.visibleColumns, live.values, pair);
  if (columns.length === 0) return undefined;
  const event = updateEvent(
    tracker,
    { rowId, values: byColumn(tracker, fold.values) },
    { ...live, rowId },
    { columns },
  );
  return { difference: { rowId, kind: 'changed', properties: columns.map(({ property }) => property) }, event };
}

/** The same with its links. Those that are not known to be whole, or are being changed, are passed over. */
function compare(
  tracked: TrackedEntity,
  pair: Pair,
  links: LinkCheck | undefined,
): { difference: Difference; events: NewEvent[] } | undefined {
  const own = compareColumns(tracked, pair);
  const relations = links && !links.isBusy && (own ?? pair.fold.values) ? links.differing : [];
  if (!own && relations.length === 0) return undefined;
  const difference: Difference = own?.difference ?? { rowId: pair.key.rowId, kind: 'changed', properties: [] };
  if (difference.kind === 'changed') difference.properties.push(...relations);
  const events = [
    ...(own?.event ? [own.event] : []),
    ...relations.flatMap((relation) => links?.events.get(relation) ?? []),
  ];
  return { difference, events: events.map((event) => ({ ...event, mark: 'repair' })) };
}

/** The keys of those of `rowIds` that history has alive and the table does not have. */
async function findMissing(tracked: TrackedEntity, reader: Reader, rowIds: readonly string[]): Promise<StoredRow[]> {
  const { table, tracker } = tracked;
  const keys: StoredRow[] = [];
  for await (const [rowId, { values }] of foldRows(reader, tracker, rowIds)) {
    if (!values) continue;
    const isExact = table.keys.every(
      ({ property, kind }) => property in values && !(kind === 'instant' && isApproximate(values[property])),
    );
    const key = isExact ? { rowId, values: valuesByColumn(values, table.keys) } : await findKey(reader, tracker, rowId);
    if (key) keys.push(key);
  }
  const present = await readRows(reader, table, filterByKeys(table, keys), 'none', 'key');
  const presentIds = new Set(present.map(({ rowId }) => rowId));
  const missing = keys.filter(({ values }) => !presentIds.has(table.storedRowOf(values).rowId));
  if (missing.length > 0)
    await assertSeesAll(reader, table, `so verify cannot tell whether a row is missing. ${SEE_ALL}`);
  return missing;
}

/** A repair writes events for what it does not see, so it must see every row and every event. */
async function assertMayRepair({ table, tracker }: TrackedEntity, reader: Reader): Promise<void> {
  for (const each of [table, tracker.events.table])
    await assertNoPolicies(reader, each, `so nothing was repaired. ${SEE_ALL}`);
  await assertOwnHistory(reader, [tracker]);
}

/** In the caller's transaction, the events may be those of an older snapshot, and a difference may have its event already. */
async function assertCurrent({ table, tracker }: TrackedEntity, write: Write, pairs: readonly Pair[]): Promise<void> {
  if (!(await write.dialect.catalog.usesSnapshot(write.runner))) return;
  const { events } = tracker;
  for (const { key, live, fold } of pairs) {
    const later = (params: Params): string =>
      `${tracker.ofRow(key.rowId)(params)} AND ${events.sql.id} > ${params.add(String(fold.last?.id ?? 0))}`;
    const isStale = write.dialect.traits.readsLagBehindWrites
      ? (await events.list(write, { where: later, by: 'row', lock: 'change' })).length > 0
      : !live;
    if (isStale)
      throw rowsHidden(
        { entity: table.name },
        "this transaction's snapshot",
        'so the repair was stopped. Run it outside the transaction.',
      );
  }
}

export async function verify(tracked: TrackedEntity, options: VerifyOptions): Promise<VerifyResult> {
  const { session, table } = tracked;
  const job = new Job(options);
  const result: VerifyResult = { rows: 0, differences: 0, repaired: 0, findings: [] };
  if (options.repair) await session.read((reader) => assertMayRepair(tracked, reader));
  const inTransaction = !!session.manager.queryRunner?.isTransactionActive;
  await job.estimate(
    async () => (await session.read((reader) => countRows(reader, table))) + (await tracked.countRowIds()),
  );

  const confirm = async (suspects: readonly StoredRow[]): Promise<void> => {
    const confirmed = new Map<string, Difference>();
    await withLockedRows(tracked, suspects, async (write, pairs) => {
      const links = await checkLinks(write, tracked, pairs, 'try');
      const found = pairs.flatMap((pair) => compare(tracked, pair, links.get(pair)) ?? []);
      if (options.repair && inTransaction)
        await assertCurrent(
          tracked,
          write,
          pairs.filter((pair) => compare(tracked, pair, links.get(pair))),
        );
      if (options.repair)
        await emit(
          write,
          found.flatMap(({ events }) => events),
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
    await confirm(await findSuspects(tracked, keys, (pair, links) => !!compare(tracked, pair, links)));
    result.rows += keys.length;
    job.advance(keys.length);
  }
  for await (const rowIds of tracked.rowIds(job.batchSize)) {
    await confirm(await session.read((reader) => findMissing(tracked, reader, rowIds)));
    job.advance(rowIds.length);
  }
  return result;
}
