import type { Lock, Tuple } from '../../dialects/rows';
import { BATCH_ROWS, filterBy, readByKeys, readRows, type Filter } from '../../rows/read';
import type { Column } from '../../schema/column';
import type { StoredRow } from '../../schema/table';
import { chunks } from '../../support/collections';
import { looksSame } from '../../values/compare';
import { portableOf } from '../../values/encoded';
import type { Assignment } from '../core/assignment';
import type { Write } from '../core/write';
import { isUnique } from '../statements/conflict-plan';
import type { InsertRow, InsertStatement } from '../statements/insert-statement';

/** An existing row that an INSERT runs into, and the unique key on which it does. */
export interface Conflict {
  storedRow: StoredRow;
  target: readonly Column[];
}

/** The row's values for a unique key; `undefined` if one is null, and so cannot conflict, or is not known. */
export function proposedKey(
  statement: InsertStatement,
  row: InsertRow,
  target: readonly Column[],
): Assignment[] | undefined {
  const values = target.map((column) => statement.assignment(row, column));
  const known = values.every(
    (value) => value && value.sql === undefined && !(value.needsRow && value.column.isExternal) && value.param !== null,
  );
  return known ? (values as Assignment[]) : undefined;
}

/** The lock that the statement takes on a row that it runs into. */
export function conflictLock({ table, conflict }: InsertStatement): Lock {
  return conflict?.overwrite?.some((column) => isUnique(table, column)) ? 'remove' : 'change';
}

export function conflictFilter(
  { table, conflict }: InsertStatement,
  target: readonly Column[],
  keys: readonly Assignment[][],
): Filter {
  const tuples = keys.map((key): Tuple => key.map(({ param }) => param));
  const filter = filterBy(table, target, tuples);
  return conflict?.predicate ? { ...filter, where: `${filter.where} AND (${conflict.predicate})` } : filter;
}

/** Finds and locks the row that `row` will run into. */
export async function lockConflict(
  write: Write,
  statement: InsertStatement,
  row: InsertRow,
): Promise<Conflict | undefined> {
  const { table } = statement;
  const lock = conflictLock(statement);
  // Where it may not look first, the statement itself finds the row.
  for (const target of write.needsLockingRead ? [] : (statement.conflict?.targets ?? [])) {
    const key = proposedKey(statement, row, target);
    if (!key) continue;
    const filter = conflictFilter(statement, target, [key]);
    // Two transactions that both lock the gap of a missing key deadlock when they insert it. So look first.
    let [storedRow] = await readRows(write, table, filter, write.dialect.traits.locksGaps ? 'none' : lock);
    if (storedRow && write.dialect.traits.locksGaps) [storedRow] = await readRows(write, table, filter, lock);
    if (storedRow) return { storedRow, target };
  }
  return undefined;
}

/** Locks a row that the statement ran into unexpectedly. */
export async function lockUnexpected(
  write: Write,
  statement: InsertStatement,
  row: InsertRow,
  hits: readonly Tuple[],
): Promise<Conflict | undefined> {
  const [storedRow] = await readByKeys(write, statement.table, hits, conflictLock(statement));
  if (!storedRow) return undefined;
  const targets = statement.conflict?.targets ?? [];
  const target = targets.find((columns) =>
    proposedKey(statement, row, columns)?.every(({ column, encoded }) =>
      looksSame(encoded, storedRow.values[column.path]),
    ),
  );
  return {
    storedRow,
    target: target ?? targets.find((columns) => proposedKey(statement, row, columns)) ?? statement.table.keys,
  };
}

/**
 * Without locking, the existing row that each of `rows` will run into. `undefined` if that cannot be told from here,
 * because two rows share a key or the database compares keys more loosely than we do. `found` are those rows, if they are known.
 */
export async function matchRows(
  write: Write,
  statement: InsertStatement,
  rows: readonly InsertRow[],
  found?: readonly StoredRow[],
): Promise<Map<InsertRow, StoredRow> | 'duplicates' | undefined> {
  const matches = new Map<InsertRow, StoredRow>();
  for (const target of statement.conflict?.targets ?? []) {
    const byKey = new Map<string, { row: InsertRow; key: Assignment[] }>();
    for (const row of rows) {
      const key = proposedKey(statement, row, target);
      if (!key) continue;
      const text = JSON.stringify(key.map(({ encoded }) => portableOf(encoded)));
      if (byKey.has(text)) return 'duplicates';
      byKey.set(text, { row, key });
    }
    const storedRows = [...(found ?? [])];
    const keys = found ? [] : Array.from(byKey.values(), ({ key }) => key);
    for (const part of chunks(keys, BATCH_ROWS))
      storedRows.push(...(await readRows(write, statement.table, conflictFilter(statement, target, part), 'none')));
    for (const storedRow of storedRows) {
      const row = byKey.get(JSON.stringify(target.map(({ path }) => portableOf(storedRow.values[path]))))?.row;
      if (!row && found) continue;
      if (!row || (matches.get(row)?.rowId ?? storedRow.rowId) !== storedRow.rowId) return undefined;
      matches.set(row, storedRow);
    }
  }
  if (found && found.length !== matches.size) return undefined;
  return new Set([...matches.values()].map(({ rowId }) => rowId)).size === matches.size ? matches : undefined;
}
