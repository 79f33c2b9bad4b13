import { setImmediate } from 'node:timers/promises';
import { Params } from '../../dialects/params';
import { BATCH_BYTES, BATCH_ROWS, selectRows, type Filter } from '../../rows/read';
import type { Read, Reader } from '../../rows/reader';
import { chunks } from '../../support/collections';
import type { EventTable } from '../events/event-table';
import type { RowEvent } from '../events/row-event';
import type { EventScan } from './pages';

const LISTED = 4 * BATCH_ROWS;
/** A larger page outlives the young generation, and the heap then grows by a third. */
const LOADED = 200;

/** The ids of the events that `filter` picks, in groups that are small enough to load at once. */
export async function listInGroups(
  reader: Reader,
  { table, sql }: EventTable,
  filter: Filter,
  most = 2 * BATCH_ROWS,
): Promise<number[][]> {
  const size = [sql.details, sql.previous, sql.context].map((json) => reader.dialect.search.roughBytes(json));
  const listed = await selectRows(reader, table, `${sql.id} AS id, ${size.join(' + ')} AS bytes`, filter, 'none');
  const groups = chunks(listed, most, { of: ({ bytes }) => Number(bytes), limit: BATCH_BYTES });
  return groups.map((group) => group.map(({ id }) => Number(id)));
}

export async function highestId(reader: Reader, { table, sql }: EventTable): Promise<number> {
  const [row] = await selectRows(reader, table, `MAX(${sql.id}) AS id`, { where: '', params: {} }, 'none');
  return Number(row?.id ?? 0);
}

/**
 * The events of a scan with an id above `after`, oldest first, in pages that may be empty. It ends with those that there were
 * when it began. Going by id, it reads the table once, with or without the search indexes.
 */
export async function* eventsInOrder(read: Read, scan: EventScan, after = 0): AsyncGenerator<RowEvent[], void> {
  const { events, by, pick } = scan;
  const { id } = events.sql;
  const end = await read((reader) => highestId(reader, events));
  for (let last: number | undefined = after; last !== undefined && last < end;) {
    const params = new Params();
    const range: string = `${id} > ${params.add(String(last))} AND ${id} <= ${params.add(String(end))}`;
    const where: string = ` WHERE ${[range, ...scan.where(params)].join(' AND ')}`;
    const filter: Filter = {
      hint: by && events.hintFor(by),
      where,
      order: ` ORDER BY ${id}`,
      limit: LISTED,
      params: params.values,
    };
    const groups = await read((reader) => listInGroups(reader, events, filter, LOADED));
    for (const ids of groups) {
      // A synchronous driver gives the event loop no turn, in which others are served and its statements are freed.
      await setImmediate();
      yield await read(async (reader) => {
        const loaded = await events.entities(reader, ids);
        const picked = pick && new Set(await pick(reader, loaded));
        return picked ? loaded.filter((event) => picked.has(event)) : loaded;
      });
    }
    last = groups.flat().length < LISTED ? undefined : groups.at(-1)?.at(-1);
  }
}
