import type { QueryResult } from 'typeorm';
import { hasSubquery } from '../../dialects/keywords';
import { BATCH_BYTES, BATCH_ROWS, listKeys, isNonDeterministic } from '../../rows/read';
import type { Assignments } from '../core/assignment';
import { readsOldWithUpdate } from '../core/concern';
import { publish } from '../core/publish';
import type { Write } from '../core/write';
import type { ChangeStatement } from '../statements/change-statement';
import { assertDistinct } from './key-checks';

/** Whether the old and the new rows can come from the UPDATE itself, and would fit into memory. */
async function fitsInOne(write: Write, statement: ChangeStatement, assignments: Assignments): Promise<boolean> {
  const { table, filter } = statement;
  if (
    !readsOldWithUpdate(write, table) ||
    statement.kind === 'delete' ||
    statement.returnsToCaller ||
    filter.order ||
    filter.limit
  )
    return false;
  if (statement.keyParam !== undefined) return true;
  // Only in the statement that waits for the locks does a subquery see what it would in the plain one.
  if (![...assignments.values()].some(({ sql }) => hasSubquery(sql)) || isNonDeterministic(filter)) return false;
  const listed = await listKeys(write, table, { ...filter, limit: BATCH_ROWS + 1 }, 'none');
  return listed.length <= BATCH_ROWS && listed.reduce((sum, { bytes }) => sum + bytes, 0) <= BATCH_BYTES;
}

/** Locks, reads and updates the rows in one statement. `undefined`, with nothing done, where that cannot be. */
export async function changeInOne(
  write: Write,
  statement: ChangeStatement,
  assignments: Assignments,
): Promise<QueryResult | undefined> {
  if (!(await fitsInOne(write, statement, assignments))) return undefined;
  const { table, kind } = statement;
  const { result, storedRows, locked } = await statement.runReturningOld(write, assignments);
  assertDistinct(table, locked);
  await publish(write, table, {
    locked,
    returned: storedRows,
    returnedAll: true,
    soft: kind === 'soft_delete' || kind === 'restore' ? kind : undefined,
  });
  return result;
}
