import { misconfigured, type RowkitError } from '../../errors';
import type { TableCopies } from '../../dialects/catalog';
import type { Reader } from '../../rows/reader';
import type { Table } from '../../schema/table';
import type { Tracker } from './tracker';

// An event names its row by entity and key alone. So where copies of a table in several schemas record into one event
// table, the rows that have the same key share one history.

/** The copies, in all schemas, of these trackers' tables and event tables. */
export async function copiesFor(
  { dialect, runner }: Reader,
  trackers: readonly Tracker[],
): Promise<Map<Table, TableCopies>> {
  const tables = new Set(trackers.flatMap(({ table, events }) => [table, events.table]));
  return (await dialect.catalog.copiesOf?.(runner, [...tables])) ?? new Map();
}

/**
 * Why the history may hold other tenants' events: its event table is in another schema than its table, and there are
 * too few event tables for each copy of the table to have its own. A `name` option that only repeats the
 * table's name says that the other copies are not tracked. Any other name is there for a rename, and says nothing.
 */
export function sharedEventTable(
  { table, events, options, metadata }: Tracker,
  copies: ReadonlyMap<Table, TableCopies>,
): RowkitError | undefined {
  const [rows, log] = [copies.get(table), copies.get(events.table)];
  if (
    options.name === table.metadata.tableName ||
    !rows?.own ||
    !log?.own ||
    rows.own === log.own ||
    rows.all.length <= log.all.length
  )
    return undefined;
  return misconfigured(
    { entity: metadata.name },
    `Its event table is in ${log.own}, and ${rows.all.find((schema) => schema !== rows.own)} has the same table as ${rows.own}, so their histories may be mixed. Give each tenant an event table in its own schema. If the other table is not tracked, set name: '${table.metadata.tableName}' in @Tracked.`,
  );
}

/** Refuses to change rows or events by a history that may be partly another tenant's. */
export async function assertOwnHistory(reader: Reader, trackers: readonly Tracker[]): Promise<void> {
  const copies = await copiesFor(reader, trackers);
  for (const tracker of trackers) {
    const error = sharedEventTable(tracker, copies);
    if (error) throw error;
  }
}
