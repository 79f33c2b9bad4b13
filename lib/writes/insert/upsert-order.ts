import type { QueryResult } from 'typeorm';
import type { Column } from '../../schema/column';
import { portableOf } from '../../values/encoded';
import type { InsertRow, InsertStatement } from '../statements/insert-statement';
import { proposedKey } from './existing-rows';

/**
 * The order in which to write an upsert's rows. Where foreign keys are checked at the end of a statement, a row may
 * refer to a new one that comes after it. Then the new rows go first.
 */
export function orderByReferences(
  statement: InsertStatement,
  isNew: (row: InsertRow) => boolean,
): readonly InsertRow[] {
  const { table, rows } = statement;
  const textOf = (row: InsertRow, columns: readonly Column[]): string | undefined =>
    proposedKey(statement, row, columns)
      ?.map(({ encoded }) => JSON.stringify(portableOf(encoded)))
      .join();
  const refersAhead = table.references.some(({ child, columns, referenced }) => {
    const wanted = new Set<string>();
    return (
      child === table &&
      rows.some((row) => {
        if (isNew(row) && wanted.has(textOf(row, referenced) ?? '')) return true;
        const parent = textOf(row, columns);
        if (parent !== undefined) wanted.add(parent);
        return false;
      })
    );
  });
  return refersAhead && !table.dialect.traits.worksRowByRow
    ? [...rows.filter(isNew), ...rows.filter((row) => !isNew(row))]
    : rows;
}

/** Puts what was returned for the rows in `order` back into the caller's order. */
export function inGivenOrder(
  { rows, returned }: InsertStatement,
  order: readonly InsertRow[],
  result: QueryResult,
): QueryResult {
  if (order === rows) return result;
  const places = new Map(order.map((row, index) => [row, index]));
  for (const list of [result.records, returned] as unknown[][]) {
    const written = list.length === rows.length ? [...list] : [];
    for (const index of written.keys()) list[index] = written[places.get(rows[index] as InsertRow) as number];
  }
  return result;
}
