import type { Reader } from '../../rows/reader';
import type { Column } from '../../schema/column';
import { isFileKey } from '../../storage/file-key';
import type { StoredRow, Table } from '../../schema/table';
import { keepsOldValues } from '../../writes/core/draft';
import type { Tracker } from '../tracking/tracker';
import { carriesState, isBy, type Fold, type Moment } from './fold';
import type { TrackedEntity } from './tracked-entity';

/** A row as it was, with its values by column. */
export interface PastRow extends StoredRow {
  writtenLater?: Fold['writtenLater'];
}

/** Those of `columns` that an event after `moment` has written. It shows what the values cannot, such as a replaced file. */
async function writtenAfter(
  reader: Reader,
  tracker: Tracker,
  rowId: string,
  moment: Moment,
  columns: readonly Column[],
): Promise<Column[]> {
  const written = new Set<Column>();
  if (columns.length === 0) return [];
  for await (const page of tracker.events.pages(reader, tracker.since(rowId, moment.time))) {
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

/** The files of a past row that have been replaced since, and were not kept. */
export async function lostFiles(
  reader: Reader,
  { tracker, table }: TrackedEntity,
  row: PastRow,
  moment: Moment,
): Promise<Column[]> {
  const files = unkeptFiles(table).filter(({ path }) => isFileKey(row.values[path]));
  const { writtenLater } = row;
  return writtenLater
    ? files.filter(({ property }) => writtenLater.has(property))
    : writtenAfter(reader, tracker, row.rowId, moment, files);
}

/** The file columns whose old bytes are gone once they are replaced. */
export function unkeptFiles(table: Table): Column[] {
  return table.converted.filter((column) => column.isExternal && !keepsOldValues(column));
}
