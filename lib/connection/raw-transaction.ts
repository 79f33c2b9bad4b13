import type { QueryRunner } from 'typeorm';
import { dialectFor } from '../dialects/dialect-for';
import { Slot } from '../support/process-state';
import { dataSourceOf, setTransactionDepth } from '../typeorm/internals';
import { forgetTransaction, isInRawTransaction, transactionOf, type commit } from './transaction';

/** Set where raw SQL may have opened a transaction, or may open one again without saying so. */
const IN_DOUBT = new Slot<QueryRunner, boolean>('may-be-in-transaction');

function markRaw(runner: QueryRunner): void {
  forgetTransaction(runner);
  transactionOf(runner).isRaw = true;
}

export async function beginRaw<T>(runner: QueryRunner, send: () => Promise<T>, isInDoubt: boolean): Promise<T> {
  const result = await send();
  if (isInDoubt) IN_DOUBT.set(runner, true);
  else markRaw(runner);
  return result;
}

/** Asks the database, since such a transaction can begin and end in ways that we do not see. `undefined` for a sure no. */
export function findRawTransaction(runner: QueryRunner): Promise<boolean> | undefined {
  if (runner.isTransactionActive || !(isInRawTransaction(runner) || IN_DOUBT.get(runner))) return undefined;
  return dialectFor(dataSourceOf(runner))
    .results.hasTransactionEnded(runner)
    .then((hasEnded) => {
      if (hasEnded) {
        IN_DOUBT.set(runner, false);
        transactionOf(runner).isRaw = false;
      } else markRaw(runner);
      return !hasEnded;
    });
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
