import type { DataSource, QueryRunner } from 'typeorm';
import { dialectFor } from '../dialects/dialect-for';
import type { Control } from '../dialects/transaction-control';
import { unsupportedWrite } from '../errors';
import { Slot } from '../support/process-state';
import { dataSourceOf, setTransactionDepth, transactionDepth } from '../typeorm/internals';
import {
  commit,
  forgetTransaction,
  isInRawTransaction,
  openTransaction,
  rollback,
  transactionOf,
  type Transaction,
} from './transaction';
import { withRunner } from './turn';

// TypeORM knows nothing of a BEGIN, COMMIT or SAVEPOINT in raw SQL, but files and callbacks must follow them.

type Send = () => Promise<unknown>;

/** Set where raw SQL may have opened a transaction, or may open one again without saying so. */
const IN_DOUBT = new Slot<QueryRunner, boolean>('may-be-in-transaction');
/** Set while MySQL's LOCK TABLES holds. */
const LOCKS_TABLES = new Slot<QueryRunner, boolean>('locks-tables');
/** The open raw savepoints, each with the count of undos before it. On SQLite the first may be the transaction itself. */
const SAVEPOINTS = new Slot<Transaction, { name: string; kept: number; begins: boolean }[]>('raw-savepoints');

/** The runners on which a raw BEGIN has had no end yet. */
const BEGUN = new Slot<DataSource, Set<QueryRunner>>('raw-begun');

/** A runner that has handed its connection back to the pool inside a transaction, as `dataSource.query('BEGIN')` does. */
function looseRunnerOf(runner: QueryRunner): QueryRunner | undefined {
  const begun = BEGUN.get(dataSourceOf(runner));
  if (!begun?.size) return undefined;
  // TypeORM's own commit may have ended one.
  for (const each of begun) if (!isInRawTransaction(each)) begun.delete(each);
  return [...begun].find(({ isReleased }) => isReleased);
}

function markRaw(runner: QueryRunner): void {
  forgetTransaction(runner);
  const transaction = transactionOf(runner);
  transaction.isRaw = transaction.mayHaveOwnSettings = true;
}

function hasEnded(runner: QueryRunner): Promise<boolean> {
  return dialectFor(dataSourceOf(runner)).results.hasTransactionEnded(runner);
}

/**
 * Whether a transaction is open, where raw SQL may have made that differ from what TypeORM believes. It asks the database,
 * since such a transaction can begin and end in ways that we do not see. `undefined` where TypeORM is right.
 */
export function askIfOpen(runner: QueryRunner): Promise<boolean> | undefined {
  if (runner.isTransactionActive) {
    const transaction = transactionOf(runner);
    return transaction.mayHaveEnded ? hasEnded(runner).then((ended) => !(transaction.mayHaveEnded = ended)) : undefined;
  }
  const isOwn = isInRawTransaction(runner) || !!IN_DOUBT.get(runner);
  if (!isOwn && !looseRunnerOf(runner)) return undefined;
  return hasEnded(runner).then((ended) => {
    if (ended) {
      IN_DOUBT.set(runner, false);
      transactionOf(runner).isRaw = false;
    } else {
      markRaw(runner);
      transactionOf(runner).isLoose ||= !isOwn;
    }
    return !ended;
  });
}

/** Refuses to open a transaction that would let go of the caller's table locks. */
export function refuseUnlocking(runner: QueryRunner): void {
  if (!LOCKS_TABLES.get(runner)) return;
  throw unsupportedWrite(
    {},
    'A write under LOCK TABLES, whose locks its transaction would release,',
    'Run SET autocommit = 0 first, and lock the event table too.',
  );
}

async function end(runner: QueryRunner, step: typeof commit, send: Send): Promise<unknown> {
  const [transaction, depth] = [transactionOf(runner), transactionDepth(runner)];
  let result: unknown;
  setTransactionDepth(runner, 1);
  try {
    await step(runner, async () => {
      result = await send();
      setTransactionDepth(runner, 0);
    });
  } catch (error) {
    // PostgreSQL has rolled back a transaction whose COMMIT failed.
    if (step === commit && runner.isTransactionActive && (await hasEnded(runner)))
      await rollback(runner, () => Promise.resolve(setTransactionDepth(runner, 0)));
    throw error;
  } finally {
    // After any other failed COMMIT, the caller's ROLLBACK is still to come.
    transaction.isRaw = depth === 0 && runner.isTransactionActive;
    setTransactionDepth(runner, depth);
    if (depth > 0) transactionOf(runner).mayHaveEnded = true;
  }
  return result;
}

function ending(runner: QueryRunner, step: typeof commit, send: Send): Promise<unknown> {
  const transaction = openTransaction(runner);
  const begun = runner.isTransactionActive ? undefined : BEGUN.get(dataSourceOf(runner));
  if (begun && !begun.delete(runner)) begun.delete(looseRunnerOf(runner) ?? runner);
  if (!transaction) return send();
  const isFollowed = runner.isTransactionActive ? !transaction.isEnding : transaction.isRaw;
  transaction.isRaw = false;
  return isFollowed ? withRunner(dataSourceOf(runner), runner, () => end(runner, step, send)) : send();
}

async function beginning(runner: QueryRunner, isInDoubt: boolean, send: Send): Promise<unknown> {
  const result = await send();
  if (runner.isTransactionActive) return result;
  if (isInDoubt) IN_DOUBT.set(runner, true);
  else {
    const dataSource = dataSourceOf(runner);
    markRaw(runner);
    BEGUN.set(dataSource, (BEGUN.get(dataSource) ?? new Set<QueryRunner>()).add(runner));
  }
  return result;
}

async function saving(runner: QueryRunner, name: string, send: Send): Promise<unknown> {
  const result = await send();
  const isOpen = runner.isTransactionActive || (await askIfOpen(runner));
  if (!isOpen && !dialectFor(dataSourceOf(runner)).traits.savepointBeginsTransaction) return result;
  if (!isOpen) markRaw(runner);
  const transaction = transactionOf(runner);
  SAVEPOINTS.set(transaction, [
    ...(SAVEPOINTS.get(transaction) ?? []),
    { name, kept: transaction.undos.length, begins: !isOpen },
  ]);
  return result;
}

async function leaving(
  runner: QueryRunner,
  name: string,
  how: 'release' | 'rollback to',
  send: Send,
): Promise<unknown> {
  const transaction = openTransaction(runner);
  const open = (transaction && SAVEPOINTS.get(transaction)) ?? [];
  const index = open.findLastIndex((each) => each.name === name);
  const savepoint = open[index];
  if (!transaction || !savepoint) return send();
  if (how === 'release' && savepoint.begins) return ending(runner, commit, send);
  const result = await send();
  open.length = how === 'release' ? index : index + 1;
  if (how === 'rollback to') await transaction.undoFrom(savepoint.kept);
  return result;
}

/** Commits in so many words where the next statement would by itself, if anything waits for that. Otherwise `undefined`. */
export function commitAhead(runner: QueryRunner): Promise<unknown> | undefined {
  const transaction = openTransaction(runner);
  const waits = !!transaction?.undos.length && (transaction.isRaw || runner.isTransactionActive);
  return waits && dialectFor(dataSourceOf(runner)).traits.commitsImplicitly ? runner.query('COMMIT') : undefined;
}

function mayCommit(runner: QueryRunner, control: Control): boolean {
  if (control.kind === 'begin') return !control.isInDoubt;
  if (control.kind === 'autocommit on') return !!IN_DOUBT.get(runner);
  if (control.kind === 'unlock tables') return !!LOCKS_TABLES.get(runner);
  return control.kind === 'lock tables' || control.kind === 'definition';
}

/** Sends a statement, and follows what it does to the transaction. */
export function following(runner: QueryRunner, control: Control, send: Send): Promise<unknown> {
  const committing = mayCommit(runner, control) ? commitAhead(runner) : undefined;
  return committing ? committing.then(() => follow(runner, control, send)) : follow(runner, control, send);
}

function follow(runner: QueryRunner, control: Control, send: Send): Promise<unknown> {
  switch (control.kind) {
    case 'begin':
      if (!control.isInDoubt && LOCKS_TABLES.get(runner)) LOCKS_TABLES.set(runner, false);
      return runner.isTransactionActive ? send() : beginning(runner, control.isInDoubt, send);
    case 'commit':
    case 'rollback': {
      const finish: Send = () => ending(runner, control.kind === 'commit' ? commit : rollback, send);
      return control.chains ? beginning(runner, false, finish) : finish();
    }
    case 'savepoint':
      return saving(runner, control.name, send);
    case 'release':
    case 'rollback to':
      return leaving(runner, control.name, control.kind, send);
    case 'lock tables':
    case 'unlock tables':
      return send().then((result) => (LOCKS_TABLES.set(runner, control.kind === 'lock tables'), result));
    default:
      return send();
  }
}
