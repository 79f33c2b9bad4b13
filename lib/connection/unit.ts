import type { QueryRunner } from 'typeorm';
import { dialectFor } from '../dialects/dialect-for';
import { dataSourceOf, setTransactionDepth, transactionDepth } from '../typeorm/internals';
import { activityOf } from './activity';
import { keepOut, letOthersFinish } from './bystanders';
import { askIfOpen, refuseUnlocking } from './raw-transaction';
import { commit, forgetTransaction, rollback, transactionOf } from './transaction';
import { currentTurn, drain } from './turn';

/** Work that stands or falls whole: a transaction of its own, or a savepoint in the caller's. */
export interface Unit {
  commit(): Promise<void>;
  /** Never throws, so that the error which caused it is the one that the caller sees. */
  rollback(): Promise<void>;
}

/** A transaction of which TypeORM's listeners hear nothing, at the level that a lone statement would have. */
async function beginUnseen(runner: QueryRunner): Promise<void> {
  const { rows } = dialectFor(dataSourceOf(runner));
  refuseUnlocking(runner);
  forgetTransaction(runner);
  setTransactionDepth(runner, 1);
  try {
    await runner.query(rows.begin);
  } catch (error) {
    setTransactionDepth(runner, 0);
    throw error;
  }
  transactionOf(runner).holdsWriteLock = true;
}

async function openTransactionUnit(runner: QueryRunner, isShown: boolean): Promise<Unit> {
  await (isShown ? runner.startTransaction() : beginUnseen(runner));
  const transaction = Object.assign(transactionOf(runner), { isOurs: true, isShown });
  const end = (sql: string) => async (): Promise<void> => {
    await runner.query(sql);
    setTransactionDepth(runner, 0);
  };
  return {
    async commit(): Promise<void> {
      if (transaction.mayBeAborted) await transaction.confirm();
      await (transaction.isShown ? runner.commitTransaction() : commit(runner, end('COMMIT')));
    },
    async rollback(): Promise<void> {
      if (!runner.isTransactionActive) return;
      await (transaction.isShown ? runner.rollbackTransaction() : rollback(runner, end('ROLLBACK'))).catch(
        () => undefined,
      );
      // The database may have ended it by itself, and then refuses the ROLLBACK.
      setTransactionDepth(runner, 0);
    },
  };
}

/** With `isShown`, a transaction that it opens is TypeORM's own, with its listeners and its isolation level. */
export async function openUnit(runner: QueryRunner, isShown = false): Promise<Unit> {
  const letIn = keepOut(runner);
  let believed: number | undefined;
  const close = (): void => {
    if (believed !== undefined) setTransactionDepth(runner, believed);
    if (believed) transactionOf(runner).mayHaveEnded = true;
    letIn();
  };
  try {
    if (activityOf(runner).isRunning) await letOthersFinish(runner);
    const asking = askIfOpen(runner);
    if (asking && (await asking) !== runner.isTransactionActive) {
      believed = transactionDepth(runner);
      setTransactionDepth(runner, believed > 0 ? 0 : 1);
    }
    const unit = await (runner.isTransactionActive ? openSavepoint(runner) : openTransactionUnit(runner, isShown));
    return { commit: () => unit.commit().then(close), rollback: () => unit.rollback().then(close) };
  } catch (error) {
    close();
    throw error;
  }
}

async function openSavepoint(runner: QueryRunner): Promise<Unit> {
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
  isShown = false,
): Promise<T> {
  const turn = currentTurn();
  let unit: Unit | undefined = await openUnit(runner, isShown);
  const finish = async (): Promise<void> => {
    if (turn?.inner.busy) await drain(turn);
    await unit?.commit();
    unit = undefined;
  };
  try {
    const result = await work(finish);
    await finish();
    return result;
  } catch (error) {
    if (turn) await drain(turn);
    await unit?.rollback();
    throw error;
  }
}
