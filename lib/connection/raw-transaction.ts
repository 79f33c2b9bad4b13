import type { QueryRunner } from 'typeorm';
import { setTransactionDepth } from '../typeorm/internals';
import { forgetTransaction, isInRawTransaction, transactionOf, type commit } from './transaction';

export async function beginRaw<T>(runner: QueryRunner, send: () => Promise<T>): Promise<T> {
  const result = await send();
  if (!isInRawTransaction(runner)) {
    forgetTransaction(runner);
    transactionOf(runner).isRaw = true;
  }
  return result;
}

/** Takes a raw COMMIT or ROLLBACK through `step`, so that files and callbacks follow it. */
export async function endRaw<T>(runner: QueryRunner, step: typeof commit, send: () => Promise<T>): Promise<T> {
  const transaction = transactionOf(runner);
  let result: T | undefined;
  setTransactionDepth(runner, 1);
  try {
    await step(runner, async () => {
      result = await send();
      setTransactionDepth(runner, 0);
    });
  } finally {
    // After a failed COMMIT, the caller's ROLLBACK is still to come.
    transaction.isRaw = runner.isTransactionActive;
    setTransactionDepth(runner, 0);
  }
  return result as T;
}
