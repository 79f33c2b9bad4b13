import type { Table } from '../../schema/table';
import { UpdateResult } from 'typeorm';
import { atomically } from '../../connection/atomic-scope';
import { commitsByItself } from '../../connection/raw-transaction';
import { ConnectionState } from '../../connection/state';
import { Builder } from '../../typeorm/write-builder';
import { withStoredValues, automaticAssignments } from '../core/assignment';
import { KeyedUpdate, updateWithEvent, lockAndUpdate } from '../core/update-by-key';
import { needsOwnStatement } from '../core/update-row';
import { isPreparable, mayHoldEvent } from '../core/with-event';
import { Write } from '../core/write';
import { ChangeStatement } from '../statements/change-statement';
import { isUnique } from '../statements/conflict-plan';

/** What a builder's UPDATE does, if it gives values that need no row to the one row that has a key. */
function keyedUpdate(write: Write, builder: Builder, table: Table): KeyedUpdate | undefined {
  const statement = new ChangeStatement(builder, table);
  const key = statement.soleKey;
  if (typeof key !== 'string' && typeof key !== 'number') return undefined;
  const given = statement.assignments();
  const columns = [...given.keys()];
  // The general way takes these over, so that no transformer runs twice.
  withStoredValues(builder, given);
  if (needsOwnStatement(write, table, columns)) return undefined;
  // A unique column needs a stronger lock, where there is one.
  if (table.dialect.traits.supportsUpdateReturning && columns.some((column) => isUnique(table, column)))
    return undefined;
  const assignments = [...given.values(), ...automaticAssignments(table, statement.metadata, given)];
  return assignments.every((each) => isPreparable(each) && !each.hasSubquery) ? { assignments, key } : undefined;
}

const resultOf = ({ affected }: { affected: number }): UpdateResult =>
  Object.assign(new UpdateResult(), { raw: [], affected });

/**
 * Runs an UPDATE by key without TypeORM, and else runs `intercept`. One statement with its event needs no transaction of
 * ours. Inside the app's it has a savepoint, so that the app can catch its failure and go on.
 */
export async function changeByKey(
  write: Write,
  builder: Builder,
  table: Table,
  intercept: () => Promise<unknown>,
): Promise<unknown> {
  const { runner } = write;
  const update = keyedUpdate(write, builder, table);
  if (!update) return atomically(runner, intercept);
  const state = ConnectionState.of(runner);
  if (!mayHoldEvent(table) || !commitsByItself(state)) {
    return atomically(runner, async (_commit, retreat) => {
      const updated = await (mayHoldEvent(table)
        ? updateWithEvent(write, table, update, retreat)
        : lockAndUpdate(write, table, update));
      return updated ? resultOf(updated) : intercept();
    });
  }
  state.forgetTransaction();
  const updated = await updateWithEvent(write, table, update, undefined);
  if (!updated) return atomically(runner, intercept);
  await state.transaction.committedByItself();
  return resultOf(updated);
}
