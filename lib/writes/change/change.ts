import type { QueryResult } from 'typeorm';
import type { Lock, Tuple } from '../../dialects/rows';
import { listKeys, readBatches, readByKeys } from '../../rows/read';
import { updateCascadesOf } from '../../schema/references';
import type { Assignment, Assignments } from '../core/assignment';
import { interceptorFor, RowDraft } from '../core/draft';
import { evaluate } from '../core/evaluate';
import { withOldRows } from '../core/old-rows';
import { mergeResults } from '../core/outcome';
import { updateRow } from '../core/update-row';
import type { Write } from '../core/write';
import type { SaveBatch } from '../save/save-batch';
import type { ChangeStatement } from '../statements/change-statement';
import { isUnique } from '../statements/conflict-plan';

/** Locks and reads the rows, runs one statement for just those, and publishes what it did to them. */
function changeTogether(
  write: Write,
  statement: ChangeStatement,
  assignments: Assignments,
  lock: Lock,
): Promise<QueryResult> {
  const { table, kind } = statement;
  const growth = [...assignments.values()].reduce((sum, { size }) => sum + size, 0);
  return withOldRows(write, table, kind === 'delete' ? kind : [...assignments.keys()], async (oldRows) => {
    const keys: Tuple[] = [];
    let batches = 0;
    for await (const batch of readBatches(write, table, statement.filter, lock, growth)) {
      for (const image of batch.images) keys.push(table.tuple(image));
      await oldRows.add(batch);
      batches++;
    }
    const { result, images } = await statement.run(write, assignments, keys, {
      wantRows: table.observed && batches <= 1,
    });
    await oldRows.publish({
      returned: images,
      returnedAll: !!images,
      deleted: kind === 'delete' ? result.affected : undefined,
      soft: kind === 'soft_delete' || kind === 'restore' ? kind : undefined,
    });
    write.transaction.writes++;
    return result;
  });
}

/** Locks all the rows, then gives each its own values, hooks and statement. */
async function changeRowByRow(
  write: Write,
  statement: ChangeStatement,
  assignments: Assignments,
  lock: Lock,
  batch: SaveBatch | undefined,
): Promise<QueryResult> {
  const { table, subject } = statement;
  const scope = { prefix: statement.prefix(), params: statement.params };
  statement.rowByRow = true;

  const single = subject && (await batch?.lockRow(statement, lock, 'alone'));
  const keys = single
    ? [table.tuple(single)]
    : (await listKeys(write, table, statement.filter, lock)).map(({ key }) => key);
  // In one statement a subquery would not see the statement's own changes, so those are evaluated before any.
  const subqueries = [...assignments.values()].filter(
    ({ sql, needsRow }) => keys.length > 1 && !needsRow && /\bselect\b/i.test(sql ?? ''),
  );
  const early: Assignment[][] = [];
  for (const key of subqueries.length > 0 ? keys : [])
    early.push(await evaluate(write, table, subqueries, scope, { key }));

  const parts: QueryResult[] = [];
  for (const [index, key] of keys.entries()) {
    const before = single ?? (await readByKeys(write, table, [key], lock))[0];
    if (!before) continue;
    const own = new Map([
      ...assignments,
      ...(early[index] ?? []).map((evaluated) => [evaluated.column, evaluated] as const),
    ]);
    const draft = new RowDraft(write, table, {
      before,
      assignments: own,
      scope,
      own: subject?.entity,
      saved: !!subject,
    });
    await updateRow(draft, async (current) => {
      const { result, images } = await statement.run(write, own, current ? [current] : [], { wantRows: true });
      parts.push(result);
      return result.affected === 0 ? 'skipped' : images?.[0];
    });
  }
  return parts.length > 0 ? mergeResults(write, parts) : (await statement.run(write, assignments, [])).result;
}

function goesRowByRow(write: Write, { table, kind, subject }: ChangeStatement, assignments: Assignments): boolean {
  if (kind !== 'update') return false;
  const columns = [...assignments.keys()];
  return (
    !!interceptorFor(write, table)?.watches(columns) ||
    columns.some((column) => column.metadata.isPrimary) ||
    updateCascadesOf(table, columns).length > 0 ||
    [...assignments.values()].some(({ needsRow, column }) => needsRow && (!subject || column.isExternal))
  );
}

/** Runs an update, delete, soft delete or restore. */
export async function change(write: Write, statement: ChangeStatement, batch?: SaveBatch): Promise<QueryResult> {
  const { table, kind, subject } = statement;
  const assignments = statement.assignments();
  const rowByRow = write.followed && goesRowByRow(write, statement, assignments);
  if (!write.followed || (!rowByRow && kind !== 'delete' && !table.observed)) {
    if (write.followed) write.transaction.writes++;
    return (await statement.run(write, assignments)).result;
  }

  // Only `save()` is known to change what it assigns. Otherwise the statement raises the lock itself, if it must.
  const changesKey = !!subject && [...assignments.keys()].some((column) => isUnique(table, column));
  const lock = kind === 'delete' || changesKey ? 'remove' : 'change';
  if (batch && subject && !rowByRow) return batch.update(write, statement, assignments, lock);
  await batch?.flush();
  return rowByRow
    ? changeRowByRow(write, statement, assignments, lock, batch)
    : changeTogether(write, statement, assignments, lock);
}
