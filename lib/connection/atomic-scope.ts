import type { QueryRunner } from 'typeorm';
import { dialectFor } from '../dialects/dialect-for';
import { dataSourceOf, setTransactionDepth, transactionDepth } from '../typeorm/internals';
import { ConnectionLock } from './lock';
import { askIfOpen, refuseUnlocking } from './raw-transaction';
import { ConnectionState } from './state';
import { AtomicScope, START_AGAIN } from './transaction';

/** A silent transaction is unknown to TypeORM's listeners, and has the isolation level that a lone statement would have. */
async function begin(state: ConnectionState, notifiesListeners: boolean): Promise<AtomicScope> {
  const { runner } = state;
  if (notifiesListeners) await runner.startTransaction();
  else {
    refuseUnlocking(state);
    state.forgetTransaction();
    setTransactionDepth(runner, 1);
    await runner.query(dialectFor(dataSourceOf(runner)).rows.begin).catch((error: unknown) => {
      setTransactionDepth(runner, 0);
      throw error;
    });
  }
  const { transaction } = state;
  transaction.begunBy(notifiesListeners ? 'one call' : 'one call, silently');
  const end = (sql: string) => (): Promise<void> => runner.query(sql).then(() => setTransactionDepth(runner, 0));
  return {
    retreat: START_AGAIN,
    async commit(): Promise<void> {
      await transaction.confirm();
      await (transaction.notifiesListeners ? runner.commitTransaction() : state.transaction.commit(end('COMMIT')));
    },
    async rollback(): Promise<void> {
      if (!runner.isTransactionActive) return;
      const ending = transaction.notifiesListeners
        ? runner.rollbackTransaction()
        : state.transaction.rollback(end('ROLLBACK'));
      // The database may have ended the transaction by itself, and then refuses the ROLLBACK.
      await ending.catch(() => undefined);
      setTransactionDepth(runner, 0);
    },
  };
}

/** With `notifiesListeners`, a transaction that it opens is TypeORM's own, with its listeners and its isolation level. */
export async function openAtomicScope(runner: QueryRunner, { notifiesListeners = false } = {}): Promise<AtomicScope> {
  const state = ConnectionState.of(runner);
  const admitOthers = state.excludeOthers(runner);
  // Where raw SQL has made TypeORM's idea of the transaction wrong, that is put right for the length of the scope.
  let believedDepth: number | undefined;
  const close = (): void => {
    if (believedDepth !== undefined) setTransactionDepth(runner, believedDepth);
    if (believedDepth) state.transaction.begunBy('unknown');
    admitOthers();
  };
  try {
    if (state.isBusy) await state.letStatementsFinish();
    const asking = askIfOpen(state);
    if (asking && (await asking) !== runner.isTransactionActive) {
      believedDepth = transactionDepth(runner);
      setTransactionDepth(runner, believedDepth > 0 ? 0 : 1);
    }
    const scope = await (runner.isTransactionActive ? state.transaction.savepoint() : begin(state, notifiesListeners));
    return {
      retreat: scope.retreat,
      commit: () => scope.commit().then(close),
      rollback: () => scope.rollback().then(close),
    };
  } catch (error) {
    close();
    throw error;
  }
}

/** Runs `work` in an atomic scope. It may commit before it ends, and what it does after that stands alone. */
export async function atomically<T>(
  runner: QueryRunner,
  work: (commit: () => Promise<void>, retreat: string) => Promise<T>,
  options?: { notifiesListeners?: boolean },
): Promise<T> {
  const lock = ConnectionState.of(runner).carriedBy(runner) ?? ConnectionLock.current();
  let scope: AtomicScope | undefined = await openAtomicScope(runner, options);
  const commit = async (): Promise<void> => {
    if (lock?.inner.isLocked) await lock.drain();
    await scope?.commit();
    scope = undefined;
  };
  try {
    const result = await work(commit, scope.retreat);
    await commit();
    return result;
  } catch (error) {
    await lock?.drain();
    await scope?.rollback();
    throw error;
  }
}
