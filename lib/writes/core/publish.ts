import type { Tuple } from '../../dialects/rows';
import { RowkitError } from '../../errors';
import { readAgain, readByKeys } from '../../rows/read';
import type { Column } from '../../schema/column';
import type { Image, Table } from '../../schema/table';
import { same } from '../../values/encoded';
import { observersOf, type RowChange } from './observer';
import type { Write } from './write';

/** What is known about the rows that a statement was run for. */
export interface Written {
  /** The rows as they were read under their locks before it. An insert has none. */
  locked?: readonly Image[];
  /** Rows as they are now, where the statement returned them or the caller has read them. */
  returned?: readonly Image[];
  /** The keys under which it put rows that it did not return: inserted ones, or a locked one whose key it changed. */
  newKeys?: readonly Tuple[];
  /**
   * Evidence that the locked rows were deleted. `counted`: the statement reports as many rows as were locked.
   * `cascaded`: no row refers to their deleted parent any more.
   */
  deletion?: 'counted' | 'cascaded';
  /** Columns that count as changed whatever they hold. */
  rewritten?: readonly Column[];
  cascaded?: RowChange['cascaded'];
  soft?: RowChange['soft'];
  /** Sees the rows as they are now, before the observers do. */
  onRead?: (rows: readonly Image[]) => void;
}

/** Those of `rows` that are still under their keys. A row that a statement did not return may only have been skipped. */
async function findSurvivors(
  write: Write,
  table: Table,
  rows: readonly Image[],
  { deletion }: Written,
): Promise<Image[]> {
  if (deletion === 'counted' || rows.length === 0) return [];
  const keys = rows.map((row) => table.tuple(row));
  // A locking read of a row that is gone would lock the gap where it was, so a cascade is first confirmed without one.
  if (deletion === 'cascaded' && (await readByKeys(write, table, keys, 'none')).length === 0) return [];
  return readAgain(write, table, keys);
}

async function findNew(write: Write, table: Table, { locked = [], newKeys = [] }: Written): Promise<Image[]> {
  const rows = await readAgain(write, table, newKeys);
  if (locked.length > 0 || rows.length === newKeys.length) return rows;
  throw new RowkitError(
    'UNSUPPORTED_WRITE',
    { entity: table.name },
    'An inserted row is not under the key that it was given, so the insert was undone. Give the key as it will be stored, and let no trigger change it.',
  );
}

function changedColumns(table: Table, before: Image, after: Image, rewritten: readonly Column[] = []): Column[] {
  return table.columns.filter(
    (column) => !same(before.values[column.path], after.values[column.path]) || rewritten.includes(column),
  );
}

/**
 * The step with which every write ends: reads the rows that the statement did not return, compares them with the locked
 * ones, and tells the table's observers. Only here is a row found to be gone. Resolves to the rows as they are now.
 */
export async function publish(write: Write, table: Table, written: Written): Promise<Image[]> {
  const { locked = [], returned = [], newKeys = [], cascaded, soft } = written;
  const rows = [...returned];
  const now = new Map(returned.map((row) => [row.rowId, row]));
  const add = (row: Image): void => {
    rows.push(row);
    now.set(row.rowId, row);
  };
  const unseen = locked.filter(({ rowId }) => !now.has(rowId));
  if (unseen.length > 0) {
    const wanted = new Set(unseen.map(({ rowId }) => rowId));
    // Under a loose collation, an old key also finds the row whose key has only changed its letter case.
    for (const row of await findSurvivors(write, table, unseen, written)) if (wanted.has(row.rowId)) add(row);
  }
  // While a locked row is still under its old key, whatever is under the new one is another row.
  if (newKeys.length > 0 && !locked.some(({ rowId }) => now.has(rowId))) {
    for (const row of await findNew(write, table, written)) add(row);
  }
  written.onRead?.(rows);

  const changes: RowChange[] = [];
  for (const before of locked) {
    const after = now.get(before.rowId);
    const columns = after ? changedColumns(table, before, after, written.rewritten) : [];
    if (!after || columns.length > 0) changes.push({ before, after, columns, cascaded, soft });
  }
  const old = new Set(locked.map(({ rowId }) => rowId));
  for (const after of rows) if (!old.has(after.rowId)) changes.push({ after, columns: [], cascaded });

  write.transaction.writes++;
  if (changes.length > 0) for (const observer of observersOf(table)) await observer.changed(write, changes);
  return rows;
}
