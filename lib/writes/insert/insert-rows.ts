import { isDate } from 'node:util/types';
import type { Column } from '../../schema/column';
import type { StoredRow } from '../../schema/table';
import { runsOf } from '../../support/collections';
import { Assignment } from '../core/assignment';
import { EXTERNAL_STORE, RowDraft } from '../core/draft';
import { evaluate } from '../core/evaluate';
import type { Outcome } from '../core/outcome';
import type { Written } from '../core/publish';
import type { Write } from '../core/write';
import type { InsertRow, InsertStatement } from '../statements/insert-statement';

/** Deflates a new row's rich values and stages its files. */
export async function prepareRow(write: Write, statement: InsertStatement, row: InsertRow): Promise<void> {
  const { table } = statement;
  for (const column of table.converted) {
    const assignment = statement.assignment(row, column);
    // Now, because a `deflate` may set a sibling that TypeORM has yet to read.
    if (assignment?.needsRow && !column.isExternal) assignment.deflate();
  }
  if (stagedColumns(statement, row).length === 0) return;
  const source = { assignments: row.assignments, scope: statement, own: row.entity, saved: write.saving };
  await new RowDraft(write, table, source).settle();
}

/** The file columns that `row` gives something to store. */
export function stagedColumns(statement: InsertStatement, row: InsertRow): Column[] {
  return statement.table.converted.filter((column) => column.isExternal && statement.assignment(row, column)?.needsRow);
}

/** Gives the statement the existing row's keys in place of files that it is not going to write. */
export function keepStoredFiles(statement: InsertStatement, row: InsertRow, existing: StoredRow): void {
  for (const column of stagedColumns(statement, row)) {
    row.assignments.set(column, Assignment.exact(column, existing.values[column.path] ?? ''));
  }
}

/** Whether a time has more digits than its column keeps. Servers differ in how they drop them. */
function isRounded({ column: { kind, metadata, dialect }, param }: Assignment): boolean {
  if (kind !== 'instant' || !dialect.traits.enforcesColumnTypes) return false;
  const text = isDate(param) && !Number.isNaN(param.getTime()) ? param.toISOString() : param;
  const digits = typeof text === 'string' ? (/:\d\d\.(\d*[1-9])/.exec(text)?.[1] ?? '') : '';
  return digits.length > dialect.values.timeDigitsOf(metadata);
}

/** Makes the row's values of `columns` known in advance, where they are expressions, declared defaults or times to be rounded. */
export async function evaluateColumns(
  write: Write,
  statement: InsertStatement,
  row: InsertRow,
  columns: readonly Column[],
): Promise<void> {
  const expressions = columns.flatMap((column) => {
    const given = statement.assignment(row, column);
    if (given) return given.needsRow || (given.sql === undefined && !isRounded(given)) ? [] : [given];
    const { default: fallback, isGenerated } = column.metadata;
    const usesDefault =
      !isGenerated && fallback !== undefined && fallback !== null && statement.columns.includes(column);
    return usesDefault ? [Assignment.expression(column, 'DEFAULT')] : [];
  });
  if (expressions.length === 0) return;
  for (const evaluated of await evaluate(write, statement.table, expressions, statement))
    row.assignments.set(evaluated.column, evaluated);
}

/** The key column that the database will count up for this row. */
function countedColumn(statement: InsertStatement, row: InsertRow): Column | undefined {
  return statement.table.keys.find((column) => {
    if (column.metadata.generationStrategy !== 'increment') return false;
    return !Number(statement.assignment(row, column)?.param);
  });
}

/**
 * Splits rows so that each part's keys can be worked out where the statement returns none: generated keys are
 * consecutive only among themselves, and of given keys a count cannot say which were skipped.
 */
export function splitByKeyOrigin(
  statement: InsertStatement,
  rows: readonly InsertRow[],
  how: 'in runs' | 'given keys alone',
): (readonly InsertRow[])[] {
  if (statement.returns !== 'nothing' || rows.length === 1) return [rows];
  const countable = (row: InsertRow): boolean => statement.table.keys.length === 1 && !!countedColumn(statement, row);
  return runsOf(rows, (row) => (how === 'in runs' ? countedColumn(statement, row) : countable(row) || row));
}

/** The rows that a run of the statement inserted, or else their keys. */
export async function insertedRows(
  write: Write,
  statement: InsertStatement,
  rows: readonly InsertRow[],
  { result, keys, storedRows }: Outcome,
): Promise<Written> {
  const { table } = statement;
  if (keys && keys.length < rows.length && statement.conflict?.action !== 'ignore') keepFiles(write, statement, rows);
  if (storedRows) return { returned: storedRows };
  if (keys) return { newKeys: table.keysOf(keys) };
  const inserted = rows.slice(0, result.affected);
  const counted = inserted[0] && countedColumn(statement, inserted[0]);
  const generated = counted ? await write.dialect.inserts.generatedKeys(write.runner, result, inserted.length) : [];
  const newKeys = inserted.map((row, index) =>
    table.keys.map((column) =>
      column === counted ? generated[index] : (statement.assignment(row, column)?.param ?? null),
    ),
  );
  return { newKeys };
}

/** A trigger may have put a row that the statement did not return anywhere, so its files must stay. */
function keepFiles(write: Write, { table }: InsertStatement, rows: readonly InsertRow[]): void {
  for (const column of table.converted) {
    for (const { assignments } of rows) {
      const key = assignments.get(column)?.isExact ? assignments.get(column)?.encoded : undefined;
      if (typeof key === 'string') EXTERNAL_STORE.get(column)?.keep(write, key);
    }
  }
}
