import type { QueryResult } from 'typeorm';
import { Params } from '../../dialects/params';
import type { Tuple } from '../../dialects/rows';
import { RowkitError } from '../../errors';
import { filterBy, readRows } from '../../rows/read';
import { looksSame } from '../../values/compare';
import { Assignment, setClause, type Assignments } from '../core/assignment';
import { RowDraft } from '../core/draft';
import type { Outcome } from '../core/outcome';
import { publish } from '../core/publish';
import { updateRow, type RowStatement } from '../core/update-row';
import type { Write } from '../core/write';
import type { InsertRow, InsertStatement } from '../statements/insert-statement';
import { lockConflict, lockUnexpected, proposedKey, type Conflict } from './existing-rows';
import { insertedRows, keepStoredFiles, prepareRow, stagedColumns } from './insert-rows';
import { attempt, runChecked, UnexpectedConflict } from './upsert-attempt';

const ATTEMPTS = 25;

export async function insertNew(
  write: Write,
  statement: InsertStatement,
  rows: readonly InsertRow[],
  { knownToBeNew = false } = {},
): Promise<Outcome> {
  const outcome = await runChecked(write, statement, rows, { existing: [], knownToBeNew });
  await publish(write, statement.table, await insertedRows(write, statement, rows, outcome));
  return outcome;
}

/** Takes the existing row through hooks and staging as an update, and then runs the upsert with what came of that. */
async function updateExisting(
  write: Write,
  statement: InsertStatement,
  row: InsertRow,
  { storedRow, target }: Conflict,
): Promise<Outcome> {
  const { table } = statement;
  const overwritten = statement.conflict?.overwrite ?? [];
  const assignments: Assignments = new Map();
  for (const column of overwritten) {
    const given = statement.assignment(row, column);
    if (given ?? !column.metadata.isGenerated)
      assignments.set(column, given ?? Assignment.expression(column, 'DEFAULT'));
  }
  const unforeseen = overwritten.filter((column) => !assignments.has(column));
  const proposed = new Map(assignments);
  let outcome: Outcome | undefined;

  const run: RowStatement = async (key) => {
    if (!key) throw new UnexpectedConflict([]);
    // A new value for the conflicting key itself would make the statement miss the row, so it is set afterwards.
    const late = target.filter(
      (column) =>
        assignments.has(column) &&
        !looksSame(
          assignments.get(column)?.encoded,
          (proposed.get(column) ?? statement.assignment(row, column))?.encoded,
        ),
    );
    const early = [...assignments].filter(
      ([column]) => !late.includes(column) && (statement.columns.includes(column) || overwritten.includes(column)),
    );
    const rest = [...assignments.values()].filter(({ column }) => !early.some(([other]) => other === column));
    const values = { ...row, assignments: new Map([...row.assignments, ...early]) };
    keepStoredFiles(statement, values, storedRow);
    const overwrite = [...new Set([...overwritten, ...early.map(([column]) => column)])];
    const rekeys = table.keys.some((column) => overwrite.includes(column));
    outcome = await runChecked(write, statement, [values], { existing: [storedRow], overwrite, rekeys });

    const written = outcome.keys?.[0];
    if (outcome.keys && !written && write.dialect.traits.supportsConflictTarget) return 'skipped';
    const byTarget = proposedKey(statement, values, target)?.map(({ param }) => param);
    const filter = written
      ? filterBy(table, table.keys, [table.tuple(written)])
      : byTarget && rekeys
        ? filterBy(table, target, [byTarget])
        : filterBy(table, table.keys, [key]);
    const current =
      (write.dialect.traits.supportsUpdateReturning ? outcome.storedRows?.[0] : undefined) ??
      (await readRows(write, table, filter, 'change'))[0];
    if (rest.length === 0 || !current) return current;
    const params = new Params();
    await write.query(
      `UPDATE ${table.sql} SET ${setClause(rest, params)} WHERE ${write.dialect.rows.matches(table.keys, [table.tuple(current)], params)}`,
      params,
    );
    const moved = table.keys.map(
      (column, index) => rest.find((each) => each.column === column)?.param ?? table.tuple(current)[index],
    );
    return (await readRows(write, table, filterBy(table, table.keys, [moved]), 'change'))[0];
  };
  await updateRow(
    new RowDraft(write, table, { before: storedRow, assignments, scope: statement, own: row.entity }),
    run,
    unforeseen,
  );
  return outcome as Outcome;
}

/** Upserts one row: locks the row that it will run into, runs the statement, and tries again if another got in between. */
export async function upsertRow(write: Write, statement: InsertStatement, row: InsertRow): Promise<QueryResult> {
  const { table } = statement;
  const givenFiles = stagedColumns(statement, row).map(
    (column) => [column, row.assignments.get(column) as Assignment] as const,
  );
  // A new row can look like one that was there before: without a probe, or once a foreign key has locked it.
  const { probesConflicts, probeMistakesLockedRows } = write.dialect.inserts;
  const mayMislead = !probesConflicts || probeMistakesLockedRows;
  let hits: readonly Tuple[] | undefined;
  for (let tries = 0; tries < ATTEMPTS; tries++) {
    let conflict = hits?.length ? await lockUnexpected(write, statement, row, hits) : undefined;
    if (hits?.length !== 0) conflict ??= await lockConflict(write, statement, row);
    const knownToBeNew = mayMislead && !!hits?.length;
    const existing = conflict;
    if (!existing) await prepareRow(write, statement, row);
    const given = { ...row, assignments: new Map([...row.assignments, ...givenFiles]) };

    const outcome = await attempt(write, () =>
      existing
        ? updateExisting(write, statement, given, existing)
        : insertNew(write, statement, [row], { knownToBeNew }),
    );
    if (!(outcome instanceof UnexpectedConflict)) {
      statement.noteReturned(outcome.storedRows ?? []);
      return outcome.result;
    }
    hits = outcome.hits;
  }
  throw new RowkitError(
    'WRITE_CONFLICT',
    { entity: table.name },
    'An upsert kept running into rows that others were inserting and deleting, so it was undone. Try it again.',
  );
}
