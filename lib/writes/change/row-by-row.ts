import type { QueryResult } from 'typeorm';
import type { Lock, Tuple } from '../../dialects/rows';
import { unsupportedWrite } from '../../errors';
import { readByKeys } from '../../rows/read';
import type { StoredRow, Table } from '../../schema/table';
import type { Assignment, Assignments } from '../core/assignment';
import { hooksFor, needsFullRow, RowDraft } from '../core/draft';
import { dependenciesOf, evaluateRow, lockEvaluating, type ExpressionScope } from '../core/evaluate';
import { mergeResults } from '../core/outcome';
import { updateRow } from '../core/update-row';
import type { Write } from '../core/write';
import type { SaveBatch } from '../save/save-batch';
import type { ChangeStatement } from '../statements/change-statement';
import { assertFindable, keyNotUnique } from './key-checks';

/** The expressions that read other rows. One statement evaluates them before it has changed any. */
async function readersAmong(write: Write, assignments: Assignments): Promise<Assignment[]> {
  const readers: Assignment[] = [];
  for (const each of assignments.values()) {
    if (each.needsRow || each.sql === undefined) continue;
    if (each.hasSubquery || (await write.dialect.catalog.callsStableFunction?.(write.runner, each.sql)))
      readers.push(each);
  }
  return readers;
}

/** Refuses assignments that refer to one another where the session does not make them in order, as `evaluateRow` would. */
async function assertInOrder(write: Write, { name }: Table, assignments: Assignments): Promise<void> {
  const depends = [...assignments.values()].some((each) => dependenciesOf(each, assignments).length > 0);
  if (!depends || !(await write.dialect.catalog.assignsAtOnce?.(write.runner))) return;
  throw unsupportedWrite(
    { entity: name },
    'An expression that names an earlier column of its update, under SIMULTANEOUS_ASSIGNMENT,',
    'Read the row, and give the values.',
  );
}

/** Locks the rows, each with the values of its expressions that must not see the statement's own changes. */
async function lockRows(
  write: Write,
  statement: ChangeStatement,
  assignments: Assignments,
  lock: Lock,
  scope: ExpressionScope,
): Promise<{ key: Tuple; evaluated: Assignment[] }[]> {
  const { table } = statement;
  const readers = await readersAmong(write, assignments);
  const dependent = readers.filter((each) => dependenciesOf(each, assignments).length > 0);
  const independent = readers.filter((each) => !dependent.includes(each));
  const rows = await lockEvaluating(write, table, await statement.filterFor(write), lock, independent);
  const keys = rows.map(({ key }) => key);
  await assertFindable(write, table, keys);
  // For a lone row, those that may refer to an earlier assignment wait until its hooks have settled that.
  for (const { key, evaluated } of rows.length > 1 && dependent.length > 0 ? rows : []) {
    const own = new Map(assignments);
    await evaluateRow(write, table, own, (each) => each.sql !== undefined && !each.needsRow, scope, key);
    evaluated.push(...dependent.flatMap(({ column }) => own.get(column) ?? []));
  }
  return rows;
}

/** Finds a locked row whose key was changed by the cascade from an earlier row of the same statement. */
async function findMoved(
  write: Write,
  table: Table,
  key: Tuple,
  assignments: Assignments,
  lock: Lock,
): Promise<StoredRow | undefined> {
  const moved = table.references
    .filter(({ child, cascadesUpdate }) => child === table && cascadesUpdate)
    .flatMap(({ columns }) => columns.filter((column) => table.keys.includes(column) && assignments.has(column)));
  if (moved.length === 0) return undefined;
  if (
    moved.every((column) => assignments.get(column)?.sql === undefined) &&
    !hooksFor(write, table)?.watches([...assignments.keys()])
  ) {
    const newKey = table.keys.map((column, index) =>
      moved.includes(column) ? assignments.get(column)?.param : key[index],
    );
    return (await readByKeys(write, table, [newKey], lock))[0];
  }
  if (assignments.size === moved.length) return undefined;
  throw unsupportedWrite(
    { entity: table.name },
    'An update of other columns beside a key that cascades to its own rows',
    'Change the key in an update of its own.',
  );
}

/** Locks all the rows, then gives each its own values, hooks and statement. */
export async function changeRowByRow(
  write: Write,
  statement: ChangeStatement,
  assignments: Assignments,
  lock: Lock,
  batch: SaveBatch | undefined,
): Promise<QueryResult> {
  const { table, subject } = statement;
  const scope = { prefix: await write.asInWrite(statement.prefix()), params: statement.params };
  statement.rowByRow = true;
  if (needsFullRow(write, table, [...assignments.values()])) write.widen(table, table.columns);

  const single = subject && (await batch?.lockRow(write, statement, lock));
  await assertInOrder(write, table, assignments);
  const rows = single
    ? [{ key: table.tuple(single), evaluated: [] }]
    : await lockRows(write, statement, assignments, lock, scope);

  const parts: QueryResult[] = [];
  for (const { key, evaluated } of rows) {
    const before =
      single ??
      (await readByKeys(write, table, [key], lock))[0] ??
      (await findMoved(write, table, key, assignments, lock));
    if (!before) continue;

    const own = new Map([...assignments, ...evaluated.map((each) => [each.column, each] as const)]);
    const draft = new RowDraft(write, table, {
      before,
      assignments: own,
      scope,
      own: subject?.entity,
      saved: !!subject,
    });
    await updateRow(draft, async (current) => {
      const { result, storedRows } = await statement.run(write, own, current ? [current] : [], { wantRows: true });
      if ((result.affected ?? 0) > 1 && !subject) throw keyNotUnique(table);
      parts.push(result);
      return result.affected === 0 ? 'skipped' : storedRows?.[0];
    });
  }
  return parts.length > 0 ? mergeResults(write, parts) : (await statement.run(write, assignments, [])).result;
}
