import type { ObjectLiteral } from 'typeorm';
import type { Column } from '../../schema/column';
import type { Table } from '../../schema/table';
import { isNil } from '../../support/collections';
import { hooksWatch } from './draft';
import { observersOf, type Observer } from './observer';

/** Whether an observer, or in an update a hook, cares about a write of just these columns. */
export function isConcerned(table: Table, columns: readonly Column[], kind?: 'update'): boolean {
  const cares = ({ watched }: Observer): boolean => !watched || columns.some((column) => watched.includes(column));
  return table.twins.length > 0 || observersOf(table).some(cares) || (!!kind && hooksWatch(table, columns));
}

/** The file columns to which any of the new rows gives something. */
export function filledColumns(table: Table, rows: readonly (ObjectLiteral | undefined)[]): Column[] {
  return table.converted.filter(
    ({ isExternal, metadata }) => isExternal && rows.some((row) => row && !isNil(metadata.getEntityValue(row))),
  );
}
