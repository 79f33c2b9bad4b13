import type { Table } from '../../schema/table';
import { UpdateResult, type EntityMetadata } from 'typeorm';
import { atomically } from '../../connection/atomic-scope';
import { commitsByItself } from '../../connection/raw-transaction';
import { ConnectionState } from '../../connection/state';
import { Builder } from '../../typeorm/write-builder';
import { withStoredValues, automaticAssignments, type Assignments } from '../core/assignment';
import { KeyedUpdate, updateWithEvent, lockAndUpdate } from '../core/update-by-key';
import { needsOwnStatement } from '../core/update-row';
import { isPreparable, mayHoldEvent } from '../core/with-event';
import { Write } from '../core/write';
import { ChangeStatement } from '../statements/change-statement';
import { isUnique } from '../statements/conflict-plan';

/** `undefined` unless the values need no row, and the statement may be a short one. */
function keyedUpdate(
  write: Write,
  table: Table,
  given: Assignments,
  key: unknown,
  entity: EntityMetadata,
): KeyedUpdate | undefined {
  const columns = [...given.keys()];
  if (needsOwnStatement(write, table, columns)) return undefined;
  // A unique column needs a stronger lock, where there is one.
  if (table.dialect.traits.supportsUpdateReturning && columns.some((column) => isUnique(table, column)))
    return undefined;
  const assignments = [...given.values(), ...automaticAssignments(table, entity, given)];
  return assignments.every((each) => isPreparable(each) && !each.hasSubquery) ? { assignments, key } : undefined;
}

const resultOf = ({ affected }: { affected: number }): UpdateResult =>
  Object.assign(new UpdateResult(), { raw: [], affected });

/**
 * One statement with its event needs no transaction of ours. Inside the app's it has a savepoint, so that the app can
 * catch its failure and go on. `otherwise` runs in an atomic scope, where nothing has been written.
 */
async function run<T>(
  write: Write,
  table: Table,
  update: KeyedUpdate,
  otherwise: () => Promise<T>,
): Promise<UpdateResult | T> {
  const { runner } = write;
  const state = ConnectionState.of(runner);
  if (!mayHoldEvent(table) || !commitsByItself(state)) {
    return atomically(runner, async (_commit, retreat) => {
      const updated = await (mayHoldEvent(table)
        ? updateWithEvent(write, table, update, retreat)
        : lockAndUpdate(write, table, update));
      return updated ? resultOf(updated) : otherwise();
    });
  }
  state.forgetTransaction();
  const updated = await updateWithEvent(write, table, update, undefined);
  if (!updated) return atomically(runner, otherwise);
  await state.transaction.committedByItself();
  return resultOf(updated);
}

/** Runs a builder's UPDATE without TypeORM if it is of the one row that has a key, and else runs `intercept`. */
export function changeByKey(
  write: Write,
  builder: Builder,
  table: Table,
  intercept: () => Promise<unknown>,
): Promise<unknown> {
  const statement = new ChangeStatement(builder, table);
  const key = statement.soleKey;
  const given = typeof key === 'string' || typeof key === 'number' ? statement.assignments() : undefined;
  if (!given) return atomically(write.runner, intercept);
  // The general way takes these over, so that no transformer runs twice.
  withStoredValues(builder, given);
  return updateKeyed(write, table, given, key, intercept, statement.metadata);
}

/** The same once the key and the values are known, which takes no builder. */
export function updateKeyed<T>(
  write: Write,
  table: Table,
  given: Assignments,
  key: unknown,
  intercept: () => Promise<T>,
  entity = table.metadata,
): Promise<UpdateResult | T> {
  const update = keyedUpdate(write, table, given, key, entity);
  return update ? run(write, table, update, intercept) : atomically(write.runner, intercept);
}
