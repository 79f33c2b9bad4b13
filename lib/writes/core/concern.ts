import type { ObjectLiteral } from 'typeorm';
import type { Column } from '../../schema/column';
import type { Table } from '../../schema/table';
import { isNil } from '../../support/collections';
import type { Assignment } from './assignment';
import { EXTERNAL_STORE, hooksWatch, hooksFor } from './draft';
import { observersOf, type Observer } from './observer';
import type { Write } from './write';

/** Whether an observer, or in an update a hook, cares about a write of just these columns. */
export function isConcerned(table: Table, columns: readonly Column[], kind?: 'update'): boolean {
  const cares = ({ watched }: Observer): boolean => !watched || columns.some((column) => watched.includes(column));
  return table.sameTableEntities.length > 0 || observersOf(table).some(cares) || (!!kind && hooksWatch(table, columns));
}

/** The file columns to which any of the new rows gives something. */
export function filledColumns(table: Table, rows: readonly (ObjectLiteral | undefined)[]): Column[] {
  return table.converted.filter(
    ({ isExternal, metadata }) => isExternal && rows.some((row) => row && !isNil(metadata.getEntityValue(row))),
  );
}

/** Whether a write of these values shows the whole row to the user's code. */
export function needsFullRow(write: Write, table: Table, assignments: Iterable<Assignment>): boolean {
  const all = [...assignments];
  return (
    !!hooksFor(write, table)?.watches(all.map(({ column }) => column)) ||
    all.some(({ needsRow, column }) => needsRow && (EXTERNAL_STORE.get(column)?.readsRow ?? true))
  );
}

/** Whether an UPDATE can return both the old and the new rows. PostgreSQL returns at most 1,664 columns. */
export function readsOldWithUpdate(write: Write, table: Table): boolean {
  return !!write.dialect.rows.updateReturningOld && table.selection('row').aliases.length <= 800;
}
