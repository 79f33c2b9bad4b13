// Events by the rows or the transaction that they belong to, as ids.
import { Params } from '../../dialects/params';
import type { Lock } from '../../dialects/rows';
import { BATCH_ROWS, readRows, selectRows } from '../../rows/read';
import type { Reader } from '../../rows/reader';
import { chunks, groupBy } from '../../support/collections';
import type { EventQuery, EventTable } from './event-table';

type Row = Record<'entity' | 'rowId', string>;

const ascending = (ids: Iterable<number>): number[] => [...new Set(ids)].sort((a, b) => a - b);

export async function idsWhere(reader: Reader, { table }: EventTable, where: EventQuery['where']): Promise<number[]> {
  const params = new Params();
  const filter = { where: ` WHERE ${where(params)}`, params: params.values };
  return ascending((await readRows(reader, table, filter, 'none', 'key')).map(({ rowId }) => Number(rowId)));
}

/** Locks events by their ids, and resolves to those that it got. */
export async function lockEvents(
  reader: Reader,
  events: EventTable,
  ids: readonly number[],
  lock: Lock,
): Promise<number[]> {
  // For the key alone, MariaDB 10.11 would scan a small table's whole index, and so lock the place of new events.
  const selection = events.table.select([events.column.id, events.column.formatVersion]);
  const locked: number[] = [];
  for (const part of chunks(ids, BATCH_ROWS)) {
    const filter = events.byIds(part);
    locked.push(...(await readRows(reader, events.table, filter, lock, selection)).map(({ rowId }) => Number(rowId)));
  }
  return locked;
}

/** All the events of these rows, and the first of each, whose lock is the row's history lock. */
export async function eventsOfRows(
  reader: Reader,
  events: EventTable,
  rows: readonly Row[],
): Promise<{ all: number[]; firsts: number[] }> {
  const [all, firsts] = [new Set<number>(), new Set<number>()];
  for (const [entity, own] of groupBy(rows, (row) => row.entity)) {
    for (const rowIds of chunks([...new Set(own.map(({ rowId }) => rowId))], BATCH_ROWS)) {
      const params = new Params();
      const filter = { where: ` WHERE ${events.ofRows(params, entity, rowIds)}`, params: params.values };
      const listed = await selectRows(
        reader,
        events.table,
        `${events.sql.id} AS id, ${events.sql.rowId} AS row_key`,
        filter,
        'none',
      );
      for (const ofRow of groupBy(listed, (row) => String(row.row_key)).values()) {
        const ids = ascending(ofRow.map(({ id }) => Number(id)));
        for (const id of ids) all.add(id);
        firsts.add(ids[0] as number);
      }
    }
  }
  return { all: ascending(all), firsts: ascending(firsts) };
}
