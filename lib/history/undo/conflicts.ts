import { RowkitError, type RowConflict } from '../../errors';
import type { StoredRow, Table } from '../../schema/table';

/** Why one row cannot go back. */
export interface Conflict {
  table: Table;
  /** Without `values` where only its row id is known. */
  row: Pick<StoredRow, 'rowId'> & Partial<StoredRow>;
  /** The rest of a sentence about the row. It holds no stored value. */
  problem: string;
  /** What the database said, which may. */
  detail?: string;
  /** Another row that is involved. */
  other?: { table: Table; row: StoredRow };
}

const LISTED = 10;

function nameOf({ table, row }: Pick<Conflict, 'table' | 'row'>): string {
  return `${table.name} ${row.values ? `with ${table.describe(row.values)}` : row.rowId}`;
}

function sentenceOf(conflict: Conflict): string {
  const { problem, detail, other } = conflict;
  return [nameOf(conflict), problem, other && nameOf(other), detail && `(${detail})`].filter(Boolean).join(' ');
}

export function undoConflict(
  conflicts: readonly Conflict[],
  remedy = 'Undo the later changes first, or use revert() on single rows.',
): RowkitError {
  const more = conflicts.length > LISTED ? `; and ${conflicts.length - LISTED} more` : '';
  const message = `Nothing was undone: ${conflicts.slice(0, LISTED).map(sentenceOf).join('; ')}${more}. ${remedy}`;
  const rows = conflicts.map(({ table, row, problem, other }): RowConflict => ({
    entity: table.name,
    rowId: row.rowId,
    problem,
    ...(other && { other: { entity: other.table.name, rowId: other.row.rowId } }),
  }));
  return Object.assign(new RowkitError('UNDO_CONFLICT', {}, message), { conflicts: rows });
}
