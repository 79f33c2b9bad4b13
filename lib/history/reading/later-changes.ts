import type { Params } from '../../dialects/params';
import type { Reader } from '../../rows/reader';
import type { Column } from '../../schema/column';
import type { Table } from '../../schema/table';
import { keepsOldValues } from '../../writes/core/draft';
import type { Tracker } from '../tracking/tracker';
import { carriesState, isBy, type Moment } from './fold';

/** Those of `columns` that an event after `moment` has written. It shows what the values cannot, such as a replaced file. */
export async function writtenAfter(
  reader: Reader,
  tracker: Tracker,
  rowId: string,
  moment: Moment,
  columns: readonly Column[],
): Promise<Column[]> {
  const { events } = tracker;
  const later = (params: Params): string =>
    `${tracker.ofRow(rowId)(params)} AND ${events.sql.triggeredOn} >= ${events.time(params, moment.time)}`;
  const written = new Set<Column>();
  if (columns.length === 0) return [];
  for await (const page of events.pages(reader, later)) {
    for (const { details } of page.filter(
      (event) => carriesState(event) && event.event !== 'snapshot' && !isBy(event, moment),
    )) {
      const values = tracker.current(details ?? {});
      for (const column of columns) if (column.property in values) written.add(column);
    }
    if (written.size === columns.length) break;
  }
  return [...written];
}

/** The file columns whose old bytes are gone once they are replaced. */
export function unkeptFiles(table: Table): Column[] {
  return table.converted.filter((column) => column.isExternal && !keepsOldValues(column));
}
