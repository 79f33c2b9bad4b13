// writes/change/ runs updates, deletes and `clear()`. Its rule: where rows matter, a statement writes only those that it has locked and read.
import type { QueryResult } from 'typeorm';
import { Params } from '../../dialects/params';
import type { Lock, Tuple } from '../../dialects/rows';
import { andCondition, isNonDeterministic, readBatches, selectRows } from '../../rows/read';
import type { Assignments } from '../core/assignment';
import { withOldRows } from '../core/old-rows';
import type { Write } from '../core/write';
import type { SaveBatch } from '../save/save-batch';
import type { ChangeStatement } from '../statements/change-statement';
import { isUnique } from '../statements/conflict-plan';
import { changeRowByRow } from './row-by-row';
import { assertFindable, keyNotUnique } from './key-checks';
import { publish } from '../core/publish';
import { chooseStrategy } from '../plan';

/** Locks and reads the rows, runs one statement for just those, and publishes what it did to them. */
function lockThenWrite(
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
      soft: statement.soft,
    });
    write.transaction.writeCount++;
    return result;
  });
}

async function changeInSingleStatement(
  write: Write,
  statement: ChangeStatement,
  assignments: Assignments,
): Promise<QueryResult> {
  const { table, soft } = statement;
  const { result, locked, returned } = await statement.runReturningOld(write, assignments);
  if (locked.length > 1 && new Set(locked.map(({ rowId }) => rowId)).size < locked.length) throw keyNotUnique(table);
  await publish(write, table, { locked, returned, returnedAll: true, soft });
  return result;
}

/** A row whose unique column changes needs the stronger lock. Raising a weaker one later could deadlock. */
async function lockChangingKeys(
  write: Write,
  { table, filter }: ChangeStatement,
  assignments: Assignments,
): Promise<void> {
  const { rows } = write.dialect;
  if (rows.lock('remove') === rows.lock('change') || isNonDeterministic(table, filter)) return;
  const params = new Params(filter.params);
  const changes = [...assignments.values()]
    .filter(({ column, sql, needsRow }) => sql === undefined && !needsRow && isUnique(table, column))
    .map((each) => `${each.column.sql} IS DISTINCT FROM ${each.render(params)}`);
  if (changes.length === 0) return;
  const where = ` WHERE (${changes.join(' OR ')})${andCondition(filter)}`;
  await selectRows(write, table, '1', { ...filter, where, params: params.values }, 'remove');
}

/** Runs an update, delete, soft delete or restore. */
export async function change(write: Write, statement: ChangeStatement, batch?: SaveBatch): Promise<QueryResult> {
  const { table, kind, subject } = statement;
  const assignments = statement.assignments();
  const strategy = await chooseStrategy(write, statement, assignments, batch);
  if (strategy === 'as written') {
    if (write.isIntercepted) write.transaction.writeCount++;
    return (await statement.run(write, assignments)).result;
  }
  // `save()` assigns only what has changed. `update()` may assign the same value, which `lockChangingKeys` finds out.
  const changesKey = !!subject && [...assignments.keys()].some((column) => isUnique(table, column));
  const lock = kind === 'delete' || changesKey ? 'remove' : 'change';
  if (batch && strategy === 'in save batch') return batch.update(write, statement, assignments, lock);

  await batch?.flush();
  if (!subject) await lockChangingKeys(write, statement, assignments);
  if (strategy === 'row by row') return changeRowByRow(write, statement, assignments, lock, batch);
  if (strategy === 'single statement') return changeInSingleStatement(write, statement, assignments);
  return lockThenWrite(write, statement, assignments, lock);
}
