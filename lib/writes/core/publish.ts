// writes/core/ has the steps of one row's change. Its rule: observers hear of a change only through `publish`.
import type { Tuple } from '../../dialects/rows';
import { RowkitError, rowsHidden } from '../../errors';
import { readAgain, readByKeys } from '../../rows/read';
import { whatHidesRows } from '../../rows/visibility';
import type { Column } from '../../schema/column';
import { followsSameCascades } from '../../schema/references';
import { byRowId, type StoredRow, type Table } from '../../schema/table';
import { same } from '../../values/compare';
import { observersOf, type RowChange } from './observer';
import type { Write } from './write';

/** What is known about the rows that a statement was run for. */
export interface Written {
  /** The rows as they were read under their locks before it. An insert has none. */
  locked?: readonly StoredRow[];
  /** Rows as they are now, where the statement returned them or the caller has read them. */
  returned?: readonly StoredRow[];
  /** The keys under which it put rows that it did not return: inserted ones, or a locked one whose key it changed. */
  newKeys?: readonly Tuple[];
  /** How many of the locked rows the statement says it deleted. */
  deleted?: number;
  /** A foreign key was to delete them or change their key, and no row refers to their parent any more. */
  orphaned?: boolean;
  /** The statement returned every row that it wrote, so it skipped the others. */
  returnedAll?: boolean;
  /** Columns that count as changed whatever they hold. */
  rewritten?: readonly Column[];
  cascaded?: RowChange['cascaded'];
  soft?: RowChange['soft'];
  /** Sees the rows as they are now, before the observers do. */
  onRead?: (rows: readonly StoredRow[]) => void;
}

/** Those of `rows` that are still under their keys. A row that a statement did not return may only have been skipped. */
async function findSurvivors(
  write: Write,
  table: Table,
  rows: readonly StoredRow[],
  written: Written,
): Promise<StoredRow[]> {
  if (written.deleted === rows.length) return [];
  const keys = table.keysOf(rows);
  // A locking read of a row that is gone would lock the gap where it was, so a cascade is first confirmed without one.
  if (written.orphaned && (await readByKeys(write, table, keys, 'none')).length === 0) return [];
  const wanted = new Set(rows.map(({ rowId }) => rowId));
  // Under a loose collation, an old key also finds the row whose key has only changed its letter case.
  return (await readAgain(write, table, keys)).filter(({ rowId }) => wanted.has(rowId));
}

/** Whether `count` locked rows that can no longer be seen are gone. Refuses where that cannot be told. */
async function areGone(write: Write, table: Table, count: number, written: Written): Promise<boolean> {
  if (written.deleted === count || written.orphaned) return true;
  const hiddenBy = await whatHidesRows(write, table);
  if (!hiddenBy) return true;
  if (written.deleted === 0 || written.returnedAll) return false;
  throw rowsHidden(
    { entity: table.name },
    hiddenBy,
    'and a row that this write changed can no longer be seen, so the write was undone. Write through an entity that sees the row afterwards.',
  );
}

async function findNew(write: Write, table: Table, { locked = [], newKeys = [] }: Written): Promise<StoredRow[]> {
  const rows = await readAgain(write, table, newKeys);
  if (locked.length > 0 || rows.length === newKeys.length) return rows;
  throw new RowkitError(
    'UNSUPPORTED_WRITE',
    { entity: table.name },
    'An inserted row is not under the key that it was given, so the insert was undone. Give the key as it will be stored, and let no trigger change it.',
  );
}

function changeOf(
  table: Table,
  { before, after, cascaded, soft, rekeyed }: Omit<RowChange, 'columns'>,
  rewritten: readonly Column[] = [],
): RowChange | [] {
  if (!before || !after) return { before, after, columns: [], cascaded, soft, rekeyed };
  const columns = table.columns.filter(
    (column) =>
      !same(before.values[column.path], after.values[column.path]) || rewritten.some(({ sql }) => sql === column.sql),
  );
  return columns.length > 0 ? { before, after, columns, cascaded, soft, rekeyed } : [];
}

async function notify(
  write: Write,
  table: Table,
  rows: readonly Omit<RowChange, 'columns'>[],
  { rewritten }: Written,
): Promise<void> {
  const changes = table.hasObservers ? rows.flatMap((row) => changeOf(table, row, rewritten)) : [];
  if (changes.length > 0) for (const observer of observersOf(table)) await observer.changed(write, changes);
}

/**
 * The step with which every write ends: reads the rows that the statement did not return, compares them with the locked
 * ones, and tells the table's observers. Only here is a row found to be gone. Resolves to the rows as they are now.
 */
export function publish(write: Write, table: Table, written: Written): Promise<readonly StoredRow[]> {
  const { locked = [], returned = [], newKeys = [], cascaded, soft } = written;
  const isPaired =
    locked.length === 0 || (locked.length === 1 && returned.length === 1 && locked[0]?.rowId === returned[0]?.rowId);
  const mayBeRekeyed = locked.length > 0 && newKeys.length > 0;
  if (!isPaired || mayBeRekeyed || table.sameTableEntities.length > 0) return findAndPublish(write, table, written);
  const tell = (rows: readonly StoredRow[]): Promise<readonly StoredRow[]> => {
    written.onRead?.(rows);
    write.transaction.writeCount++;
    const pairs = rows.map((after) => ({ before: locked[0], after, cascaded, soft }));
    return notify(write, table, pairs, written).then(() => rows);
  };
  return newKeys.length > 0
    ? findNew(write, table, written).then((rows) => tell(returned.concat(rows)))
    : tell(returned);
}

async function findAndPublish(write: Write, table: Table, written: Written): Promise<StoredRow[]> {
  const { locked = [], returned = [], newKeys = [], cascaded, soft } = written;
  const returnedIds = new Set(returned.map(({ rowId }) => rowId));
  const unreturned = locked.filter(({ rowId }) => !returnedIds.has(rowId));
  const survivors = unreturned.length > 0 ? await findSurvivors(write, table, unreturned, written) : [];
  // While a locked row is still under its old key, whatever is under the new one is another row.
  const looksForNew = newKeys.length > 0 && unreturned.length - survivors.length === locked.length;
  const rows = [...returned, ...survivors, ...(looksForNew ? await findNew(write, table, written) : [])];
  written.onRead?.(rows);

  const [old, now] = [byRowId(locked), byRowId(rows)];
  const arrived = rows.filter(({ rowId }) => !old.has(rowId));
  const unseen = locked.filter(({ rowId }) => !now.has(rowId)).length;
  const rekeyed = unseen > 0 && unseen === arrived.length;
  const gone = unseen > 0 && (rekeyed || (await areGone(write, table, unseen, written)));
  const pairs = [
    ...locked.flatMap((before) =>
      gone || now.has(before.rowId) ? { before, after: now.get(before.rowId), cascaded, soft } : [],
    ),
    ...arrived.map((after) => ({ before: undefined, after, cascaded, rekeyed })),
  ];

  write.transaction.writeCount++;
  await notify(write, table, pairs, written);
  for (const [index, sameTableEntity] of table.sameTableEntities.entries()) {
    if (cascaded && followsSameCascades(sameTableEntity, table)) continue;
    const mirrored = pairs.map((pair) => ({
      ...pair,
      before: pair.before?.sameTableEntities?.[index],
      after: pair.after?.sameTableEntities?.[index],
    }));
    await notify(write, sameTableEntity, mirrored, written);
  }
  return rows;
}
