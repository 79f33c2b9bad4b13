import type { QueryResult } from 'typeorm';
import { hasSubquery } from '../../dialects/keywords';
import { Params } from '../../dialects/params';
import type { Lock, Tuple } from '../../dialects/rows';
import { isNonDeterministic, readBatches, selectRows } from '../../rows/read';
import { updateCascadesOf } from '../../schema/references';
import type { Assignments } from '../core/assignment';
import { hooksFor } from '../core/draft';
import { withOldRows } from '../core/old-rows';
import type { Write } from '../core/write';
import type { SaveBatch } from '../save/save-batch';
import type { ChangeStatement } from '../statements/change-statement';
import { isUnique } from '../statements/conflict-plan';
import { changeInOne } from './single-statement';
import { changeRowByRow } from './row-by-row';
import { assertFindable, keyNotUnique } from './key-checks';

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
    for await (const batch of readBatches(write, table, await statement.filterFor(write), lock, growth)) {
      for (const row of batch.storedRows) keys.push(table.tuple(row));
      await oldRows.add(batch);
      batches++;
    }
    await assertFindable(write, table, keys);
    const { result, storedRows } = await statement.run(write, assignments, keys, {
      wantRows: table.hasObservers && batches <= 1,
    });
    if ((result.affected ?? 0) > keys.length) throw keyNotUnique(table);
    await oldRows.publish({
      returned: storedRows,
      returnedAll: !!storedRows,
      deleted: kind === 'delete' ? result.affected : undefined,
      soft: kind === 'soft_delete' || kind === 'restore' ? kind : undefined,
    });
    write.transaction.writes++;
    return result;
  });
}

function goesRowByRow(write: Write, { table, kind, subject }: ChangeStatement, assignments: Assignments): boolean {
  if (kind !== 'update') return false;
  const columns = [...assignments.keys()];
  return (
    !!hooksFor(write, table)?.watches(columns) ||
    columns.some((column) => column.metadata.isPrimary) ||
    updateCascadesOf(table, columns).length > 0 ||
    [...assignments.values()].some(({ needsRow, column }) => needsRow && (!subject || column.isExternal))
  );
}

/**
 * Whether the statement is about to wait for a lock, after which a subquery among its new values would see newer rows
 * than in the plain statement. Only the locking read can then evaluate it.
 */
async function setsFromEarlier(
  write: Write,
  { table, filter }: ChangeStatement,
  assignments: Assignments,
): Promise<boolean> {
  const hasSubqueries = [...assignments.values()].some(({ sql }) => hasSubquery(sql));
  if (
    !write.dialect.rows.lockSubqueries ||
    !hasSubqueries ||
    isNonDeterministic(filter) ||
    filter.limit ||
    (await write.locksSubqueries())
  )
    return false;
  const count = async (lock: Lock): Promise<unknown> =>
    (await selectRows(write, table, 'COUNT(*) AS total', { ...filter, order: '' }, lock))[0]?.total;
  return (await count('none')) !== (await count('try'));
}

/** A row whose unique column changes needs the stronger lock. Raising a weaker one later could deadlock. */
async function lockChangingKeys(
  write: Write,
  { table, filter }: ChangeStatement,
  assignments: Assignments,
): Promise<void> {
  const { rows } = write.dialect;
  if (rows.lock('remove') === rows.lock('change') || isNonDeterministic(filter)) return;
  const params = new Params(filter.params);
  const changes = [...assignments.values()]
    .filter(({ column, sql, needsRow }) => sql === undefined && !needsRow && isUnique(table, column))
    .map((each) => `${each.column.sql} IS DISTINCT FROM ${each.render(params)}`);
  if (changes.length === 0) return;
  const where = ` WHERE (${changes.join(' OR ')})${filter.where.replace(/^ WHERE ([^]*)/, ' AND ($1)')}`;
  await selectRows(write, table, '1', { ...filter, where, params: params.values }, 'remove');
}

/** Runs an update, delete, soft delete or restore. */
export async function change(write: Write, statement: ChangeStatement, batch?: SaveBatch): Promise<QueryResult> {
  const { table, kind, subject } = statement;
  const assignments = statement.assignments();
  const rowByRow = write.intercepted && goesRowByRow(write, statement, assignments);
  if (!write.intercepted || (!rowByRow && kind !== 'delete' && !table.hasObservers)) {
    if (write.intercepted) write.transaction.writes++;
    return (await statement.run(write, assignments)).result;
  }

  // Only `save()` is known to change what it assigns.
  const changesKey = !!subject && [...assignments.keys()].some((column) => isUnique(table, column));
  const lock = kind === 'delete' || changesKey ? 'remove' : 'change';
  if (batch && subject && !rowByRow) return batch.update(write, statement, assignments, lock);
  await batch?.flush();
  if (!subject) await lockChangingKeys(write, statement, assignments);
  const result = rowByRow ? undefined : await changeInOne(write, statement, assignments);
  if (result) return result;
  const goesApart = rowByRow || (await setsFromEarlier(write, statement, assignments));
  return goesApart
    ? changeRowByRow(write, statement, assignments, lock, batch)
    : changeTogether(write, statement, assignments, lock);
}
