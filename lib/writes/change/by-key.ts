import { UpdateResult } from 'typeorm';
import { Write } from '../core/write';
import { updateWithEvent, mayHoldEvent } from '../core/update-with-event';
import { ConnectionState } from '../../connection/state';
import { commitsByItself } from '../../connection/raw-transaction';
import { atomically } from '../../connection/atomic-scope';
import type { Builder } from '../../typeorm/write-builder';
import { Table } from '../../schema/table';
import { ChangeStatement } from '../statements/change-statement';
import { withStoredValues, automaticAssignments } from '../core/assignment';
import { isUnique } from '../statements/conflict-plan';

/** Runs a builder's UPDATE as one statement with its event. Resolves to `undefined`, with nothing written, where it cannot. */
async function attempt(
  write: Write,
  builder: Builder,
  table: Table,
  retreat?: string,
): Promise<UpdateResult | undefined> {
  const statement = new ChangeStatement(builder, table);
  const { keyParam, filter } = statement;
  const key: unknown = keyParam && filter.params[keyParam];
  if (!['string', 'number'].includes(typeof key) || filter.order) return undefined;
  const given = statement.assignments();
  const columns = [...given.keys()];
  // The general way takes these over, so that no transformer runs twice.
  withStoredValues(builder, given);
  if (!mayHoldEvent(write, table, columns) || columns.some((column) => isUnique(table, column))) return undefined;
  const assignments = [...given.values(), ...automaticAssignments(table, statement.metadata, given)];
  const outcome = await updateWithEvent(write, table, { assignments, key, retreat });
  return outcome && Object.assign(new UpdateResult(), { raw: [], affected: outcome.affected });
}

/**
 * Tries one statement, and else runs `intercept`. The statement needs no transaction of ours. Inside the app's it has a
 * savepoint, so that the app can catch its failure and go on.
 */
export async function changeWithEvent(
  write: Write,
  builder: Builder,
  table: Table,
  intercept: () => Promise<unknown>,
): Promise<unknown> {
  const { runner } = write;
  const state = ConnectionState.of(runner);
  if (!commitsByItself(state))
    return atomically(
      runner,
      async (_commit, retreat) => (await attempt(write, builder, table, retreat)) ?? intercept(),
    );
  state.forgetTransaction();
  const result = await attempt(write, builder, table);
  if (!result) return atomically(runner, intercept);
  await state.transaction.committedByItself();
  return result;
}
