import type { QueryResult } from 'typeorm';
import { unsupportedWrite } from '../../errors';
import { lockInOrder, readByKeys } from '../../rows/read';
import type { Column } from '../../schema/column';
import { updateCascadesOf } from '../../schema/references';
import { byRowId, type StoredRow } from '../../schema/table';
import { runsOf } from '../../support/collections';
import { same } from '../../values/compare';
import { hooksFor, needsFullRow } from '../core/draft';
import { mergeResults, type Outcome } from '../core/outcome';
import { publish } from '../core/publish';
import type { Write } from '../core/write';
import type { InsertRow, InsertStatement } from '../statements/insert-statement';
import { conflictLock, matchRows } from './existing-rows';
import { evaluateColumns, prepareRow, splitByKeyOrigin } from './insert-rows';
import { attempt, runChecked, trial, UnexpectedConflict } from './upsert-attempt';
import { inGivenOrder, orderByReferences } from './upsert-order';
import { insertNew, upsertRow } from './upsert-row';

function movesRows({ table }: InsertStatement, column: Column): boolean {
  return column.metadata.isPrimary || updateCascadesOf(table, [column]).length > 0;
}

function refuseUnsupportedUpsert(write: Write, statement: InsertStatement): void {
  const { table, conflict } = statement;
  const place = { entity: table.name };
  const hooks = hooksFor(write, table);
  if (conflict?.rawSet !== undefined) {
    const { assignedColumns } = table.dialect.read(conflict.rawSet);
    const columns = table.columns.filter(({ metadata }) =>
      assignedColumns.includes(metadata.databaseName.toLowerCase()),
    );
    if (hooks?.watches(columns) ?? false)
      throw unsupportedWrite(
        place,
        'A raw conflict clause on a column with hooks',
        'Use orUpdate() with a list of columns.',
      );
    const column = columns.find((each) => movesRows(statement, each) || each.isExternal);
    if (column)
      throw unsupportedWrite(
        column.place,
        'A raw conflict clause that sets a key or a file',
        'Use orUpdate() with a list of columns.',
      );
  }
  if (statement.rows.length > 1 && !write.dialect.traits.supportsUpsertingRowTwice && conflict?.readsOwnTable) {
    throw unsupportedWrite(
      place,
      'An upsert of several rows whose overwriteCondition reads their table',
      'Upsert one row at a time.',
    );
  }
  if (conflict?.conditional && hooks?.watches(conflict.overwrite ?? [], 'beforehand')) {
    throw unsupportedWrite(
      place,
      'An upsert with overwriteCondition on a column with before or around hooks',
      'Use insert() with orIgnore(), and then update() with the condition.',
    );
  }
}

/** Finds and locks the rows that the statement runs into by running it, and taking that back. */
async function findByTrial(write: Write, statement: InsertStatement): Promise<StoredRow[]> {
  const { table, rows } = statement;
  for (const row of rows) await prepareRow(write, statement, row);
  const { hits } = await trial(write, () => runChecked(write, statement, rows, { existing: [] }));
  return readByKeys(write, table, hits, conflictLock(statement));
}

async function updateTogether(
  write: Write,
  statement: InsertStatement,
  rows: readonly InsertRow[],
  matched: readonly StoredRow[],
): Promise<Outcome> {
  const { table, conflict } = statement;
  const existing = await lockInOrder(write, table, table.keysOf(matched), conflictLock(statement));
  const byId = byRowId(existing);
  const keyColumns = [
    ...(conflict?.targets.flat() ?? []),
    ...table.columns.filter((column) => movesRows(statement, column)),
  ];
  const unmoved = ({ rowId, values }: StoredRow): boolean =>
    keyColumns.every(({ path }) => same(values[path], byId.get(rowId)?.values[path]));
  if (!matched.every(unmoved)) throw new UnexpectedConflict([]);

  const outcome = await runChecked(write, statement, rows, { existing });
  await publish(write, table, {
    locked: existing,
    returned: write.dialect.traits.supportsUpdateReturning ? outcome.storedRows : undefined,
  });
  return outcome;
}

/**
 * Runs `upsert` and `orUpdate`. Neighbouring rows that are all new, or all there already, share a statement, so that
 * locks are taken in the caller's order. Rows with hooks, files or changing keys go one by one.
 */
export async function upsert(write: Write, statement: InsertStatement): Promise<QueryResult> {
  const { table, rows, conflict } = statement;
  refuseUnsupportedUpsert(write, statement);
  await write.transaction.takeWriteLock(table.sql);
  const overwrite = conflict?.overwrite ?? [];
  const updates = rows.flatMap((row) =>
    overwrite.filter(({ converter }) => converter).flatMap((column) => statement.assignment(row, column) ?? []),
  );
  const readsAllColumns = !!hooksFor(write, table)?.watches(overwrite) || needsFullRow(write, table, updates);
  write.widen(table, readsAllColumns ? table.columns : (conflict?.targets.flat() ?? []));
  const needed = new Set([...(conflict?.targets.flat() ?? []), ...(statement.returns === 'nothing' ? table.keys : [])]);
  for (const row of rows) {
    // The rows may go in several statements, of which a later one's subquery would see the earlier ones' changes.
    const reading =
      rows.length > 1 && !write.dialect.traits.worksRowByRow
        ? statement.columns.filter((column) => statement.assignment(row, column)?.hasSubquery)
        : [];
    await evaluateColumns(write, statement, row, [...new Set([...needed, ...reading])]);
  }

  const apart =
    rows.length === 1 ||
    !!hooksFor(write, table)?.watches(overwrite) ||
    table.converted.some(({ isExternal, converter }) => isExternal || converter?.deflatesWithRow);
  const matches = apart
    ? undefined
    : await matchRows(write, statement, rows, write.needsLockingRead ? await findByTrial(write, statement) : undefined);
  const parts: QueryResult[] = [];
  if (matches === 'duplicates' && !write.dialect.traits.supportsUpsertingRowTwice) {
    // The database refuses this. Let it say so; should it not, go on row by row.
    for (const row of rows) await prepareRow(write, statement, row);
    await trial(write, () => statement.run(write, rows, {}));
  }
  if (!(matches instanceof Map)) {
    for (const row of rows) parts.push(await upsertRow(write, statement, row));
    return mergeResults(write, parts);
  }

  const moving = overwrite.filter((column) => movesRows(statement, column));
  const moves = (row: InsertRow, storedRow: StoredRow): boolean =>
    moving.some((column) => {
      const given = statement.assignment(row, column);
      return !given || given.sql !== undefined || !same(given.encoded, storedRow.values[column.path]);
    });
  const kindOf = (row: InsertRow): unknown => {
    const storedRow = matches.get(row);
    return storedRow && (moves(row, storedRow) ? row : 'existing');
  };
  for (const row of rows) await prepareRow(write, statement, row);
  const order = orderByReferences(statement, (row) => !matches.has(row));
  for (const run of runsOf(order, kindOf)) {
    const matched = run.flatMap((row) => matches.get(row) ?? []);
    for (const part of matched.length > 0 ? [run] : splitByKeyOrigin(statement, run, 'in runs')) {
      const together = (): Promise<Outcome> =>
        matched.length > 0 ? updateTogether(write, statement, part, matched) : insertNew(write, statement, part);
      let outcome = part.length > 1 ? await attempt(write, together) : undefined;
      // New rows that refer to one another look like rows that were there before.
      if (
        outcome instanceof UnexpectedConflict &&
        order !== rows &&
        matched.length === 0 &&
        write.dialect.inserts.probeMistakesLockedRows
      )
        outcome = await attempt(write, () => insertNew(write, statement, part, { knownToBeNew: true }));
      if (outcome && !(outcome instanceof UnexpectedConflict)) {
        statement.noteReturned(outcome.storedRows ?? []);
        parts.push(outcome.result);
      } else {
        for (const row of part) parts.push(await upsertRow(write, statement, row));
      }
    }
  }
  return inGivenOrder(statement, order, mergeResults(write, parts));
}
