import type { QueryRunner } from 'typeorm';
import { transactionOf } from './transaction';
import { currentTurn, drain } from './turn';

/** Work that stands or falls whole: a transaction of its own, or a savepoint in the caller's. */
export interface Unit {
  commit(): Promise<void>;
  /** Never throws, so that the error which caused it is the one that the caller sees. */
  rollback(): Promise<void>;
}

export async function openUnit(runner: QueryRunner): Promise<Unit> {
  if (!runner.isTransactionActive) {
    await runner.startTransaction();
    return {
      async commit(): Promise<void> {
        const transaction = transactionOf(runner);
        if (transaction.mayBeAborted) await transaction.confirm();
        await runner.commitTransaction();
      },
      rollback: () => runner.rollbackTransaction().catch(() => undefined),
    };
  }
  const transaction = transactionOf(runner);
  if (transaction.mayBeAborted) await transaction.confirm();
  const level = transaction.savepoints;
  const savepoint = `SAVEPOINT rowkit_${level}`;
  const kept = transaction.undos.length;
  await runner.query(savepoint);
  transaction.savepoints++;
  return {
    async commit(): Promise<void> {
      if (transaction.mayBeAborted) await transaction.confirm();
      await runner.query(`RELEASE ${savepoint}`);
      transaction.savepoints = level;
    },
    async rollback(): Promise<void> {
      transaction.savepoints = level;
      try {
        await runner.query(`ROLLBACK TO ${savepoint}`);
        await runner.query(`RELEASE ${savepoint}`);
        transaction.mayBeAborted = false;
      } catch {
        // The savepoint went with the whole transaction, as after a deadlock on MySQL.
        transaction.mayBeAborted = true;
      }
      await transaction.undoFrom(kept);
    },
  };
}

/** Runs `work` as one unit. It may commit before it ends, and what it does after that stands alone. */
export async function atomically<T>(
  runner: QueryRunner,
  work: (commit: () => Promise<void>) => Promise<T>,
): Promise<T> {
  const turn = currentTurn();
  let unit: Unit | undefined = await openUnit(runner);
  const commit = async (): Promise<void> => {
    if (turn?.inner.busy) await drain(turn);
    await unit?.commit();
    unit = undefined;
  };
  try {
    const result = await work(commit);
    await commit();
    return result;
  } catch (error) {
    if (turn) await drain(turn);
    await unit?.rollback();
    throw error;
  }
}
