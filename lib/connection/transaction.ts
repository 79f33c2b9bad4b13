import { randomUUID } from 'node:crypto';
import type { QueryRunner } from 'typeorm';
import { dialectFor } from '../dialects/dialect-for';
import { RowkitError, unsupportedWrite } from '../errors';
import { remember } from '../support/collections';
import { shared } from '../support/process-state';
import { dataSourceOf, transactionDepth } from '../typeorm/internals';
import { reportingErrors } from './options';
import { defer } from './turn';

/** Something outside the database that commits with the outermost transaction. */
export interface Participant {
  /** Its last statements in the transaction. A throw stops the commit. */
  prepare?(): Promise<void>;
  /** What a crash would not take back. It follows every `prepare`, while the rows are still locked, and runs no SQL. */
  apply?(): Promise<void>;
  /** Takes back `apply`, if the commit did not follow. */
  takeBack?(): Promise<void>;
  /** The same where COMMIT failed and ended the transaction, so that its rows are no longer locked. */
  commitFailed?: () => Promise<void>;
  committed(): Promise<void>;
}

interface Undo {
  depth: number;
  run(): unknown;
}

/** What the library keeps for one outermost transaction. */
export class Transaction {
  /** Counts statements, so that a write can tell whether a hook wrote too. */
  writes = 0;
  /** How many of our savepoints are open. */
  savepoints = 0;
  /** Whether the database's write lock has been taken. */
  holdsWriteLock = false;
  /** Set when a statement has failed, until the transaction is known to have survived. */
  mayBeAborted = false;
  /** Set once COMMIT has been sent. */
  committing = false;
  /** A commit is `announced` while TypeORM's listeners may still run statements, and `closing` once only ours follow. */
  phase: 'open' | 'announced' | 'closing' = 'open';
  /** Set while the statement that ends it is being followed. */
  isEnding = false;
  /** Set where raw SQL has ended a transaction that TypeORM takes for open, and may not have begun another. */
  mayHaveEnded = false;
  /** Opened by a raw BEGIN. */
  isRaw = false;
  /** Opened by a raw BEGIN on a connection that has gone back to the pool, so that its end will not be seen. */
  isLoose = false;
  /** Opened for one call, so that no read of the caller's will follow in it. */
  isOurs = false;
  /** Whether TypeORM's listeners may have seen one of ours open, and so must hear of its end. */
  isShown = false;
  /** Whether the caller has read in a way that fixes a snapshot. */
  hasSnapshot = false;
  /** Whether raw SQL has run in it that may have changed a setting, such as `search_path`. */
  mayHaveOwnSettings = false;
  /** The level, where it was named or has been asked for. */
  isolation: string | undefined;
  readonly participants = new Map<string, Participant>();
  readonly undos: Undo[] = [];
  readonly callbacks: (() => unknown)[] = [];
  private uuid: string | undefined;

  constructor(readonly runner: QueryRunner) {}

  get id(): string {
    return (this.uuid ??= randomUUID());
  }

  join<P extends Participant>(name: string, create: () => P): P {
    return remember(this.participants, name, create) as P;
  }

  /** Runs `undo` if the work so far is rolled back, to a savepoint or whole. Later undos run first. */
  onRollback(undo: () => unknown): void {
    this.undos.push({ depth: transactionDepth(this.runner), run: undo });
  }

  /** Refuses work that would have to wait for an end that will not be seen. */
  assertFollowed(): void {
    if (this.isLoose)
      throw unsupportedWrite(
        {},
        'A change to a file, or afterCommit, after a raw BEGIN through the DataSource',
        'Use transaction(), or one QueryRunner for all of it.',
      );
  }

  afterCommit(callback: () => unknown): void {
    this.assertFollowed();
    this.callbacks.push(callback);
    this.onRollback(() => this.callbacks.pop());
  }

  /** Undoes all that was registered after the first `kept` undos. */
  async undoFrom(kept: number): Promise<void> {
    for (const undo of this.undos.splice(kept).reverse())
      await reportingErrors(dataSourceOf(this.runner), () => undo.run());
  }

  async isAlive(): Promise<boolean> {
    if (this.mayBeAborted)
      this.mayBeAborted = !(await dialectFor(dataSourceOf(this.runner)).results.isTransactionAlive(this.runner));
    return !this.mayBeAborted;
  }

  /** Refuses to go on in a transaction that the database has given up, where later statements would stand alone. */
  async confirm(): Promise<void> {
    if (await this.isAlive()) return;
    throw new RowkitError(
      'TRANSACTION_ABORTED',
      {},
      'The database aborted this transaction when a statement failed, and that error was caught. Roll the transaction back and try it again.',
    );
  }

  async takeBack(): Promise<void> {
    for (const participant of this.participants.values()) {
      await reportingErrors(dataSourceOf(this.runner), () => participant.takeBack?.());
    }
  }
}

const transactions = shared('transactions', () => new WeakMap<QueryRunner, Transaction>());

export function transactionOf(runner: QueryRunner): Transaction {
  return remember(transactions, runner, () => new Transaction(runner));
}

export function openTransaction(runner: QueryRunner): Transaction | undefined {
  return transactions.get(runner);
}

export function isInRawTransaction(runner: QueryRunner): boolean {
  return transactions.get(runner)?.isRaw ?? false;
}

export function forgetTransaction(runner: QueryRunner): void {
  if (!isInRawTransaction(runner)) transactions.delete(runner);
}

export function noteFailedQuery(runner: QueryRunner): void {
  if (runner.isTransactionActive || isInRawTransaction(runner)) transactionOf(runner).mayBeAborted = true;
}

async function finish(transaction: Transaction): Promise<void> {
  const { runner } = transaction;
  const dataSource = dataSourceOf(runner);
  transactions.delete(runner);
  for (const participant of transaction.participants.values())
    await reportingErrors(dataSource, () => participant.committed());
  for (const callback of transaction.callbacks) defer(runner, () => reportingErrors(dataSource, callback));
}

/** The COMMIT of an aborted transaction succeeds, and commits nothing. So all that waits for it is undone first. */
async function abandonIfAborted(transaction: Transaction): Promise<boolean> {
  if (await transaction.isAlive()) return false;
  transactions.delete(transaction.runner);
  transaction.participants.clear();
  await transaction.undoFrom(0);
  return true;
}

/** The last step before COMMIT is sent. */
export async function close(transaction: Transaction): Promise<void> {
  transaction.phase = 'closing';
  if (transaction.mayBeAborted && (await abandonIfAborted(transaction))) return;
  try {
    for (const participant of transaction.participants.values()) await participant.prepare?.();
    for (const participant of transaction.participants.values()) await participant.apply?.();
  } catch (error) {
    await transaction.takeBack();
    throw error;
  }
  transaction.committing = true;
}

/**
 * Surrounds TypeORM's `commitTransaction`, which also releases its savepoints. Where `send` first runs listeners,
 * `isAnnounced` leaves `close` to the COMMIT statement, since they can still change or abort the transaction.
 */
export async function commit(runner: QueryRunner, send: () => Promise<void>, isAnnounced = false): Promise<void> {
  if (!runner.isTransactionActive) return send();
  const transaction = transactionOf(runner);
  const depth = transactionDepth(runner);
  if (depth > 1) {
    await send();
    for (let index = transaction.undos.length - 1; (transaction.undos[index]?.depth ?? 0) >= depth; index--) {
      (transaction.undos[index] as Undo).depth = depth - 1;
    }
    return;
  }
  if (transaction.mayBeAborted && (await abandonIfAborted(transaction))) return send();
  transaction.phase = 'announced';
  transaction.isEnding = true;
  try {
    if (!isAnnounced) await close(transaction);
    await send();
  } catch (error) {
    if (transaction.committing && stillOpen(runner)) await afterFailedCommit(transaction);
    throw error;
  } finally {
    transaction.isEnding = false;
    // A subscriber's `afterTransactionCommit` can throw after the commit has happened.
    if (stillOpen(runner)) transaction.phase = 'open';
    else await finish(transaction);
  }
}

async function afterFailedCommit({ runner, participants }: Transaction): Promise<void> {
  const waiting = [...participants.values()].filter((participant) => participant.commitFailed);
  if (waiting.length === 0 || !(await dialectFor(dataSourceOf(runner)).results.hasTransactionEnded(runner))) return;
  for (const participant of waiting) await participant.commitFailed?.();
}

function stillOpen(runner: QueryRunner): boolean {
  return runner.isTransactionActive;
}

/** Surrounds TypeORM's `rollbackTransaction`, which also rolls back to its savepoints. */
export async function rollback(runner: QueryRunner, send: () => Promise<void>): Promise<void> {
  const transaction = transactions.get(runner);
  if (!transaction || !runner.isTransactionActive) return send();
  const depth = transactionDepth(runner);
  if (depth > 1) {
    await send();
    transaction.mayBeAborted = false;
    return transaction.undoFrom(transaction.undos.findLastIndex((undo) => undo.depth < depth) + 1);
  }
  let lost = false;
  transaction.isEnding = true;
  try {
    await send();
  } catch (error) {
    lost = stillOpen(runner);
    throw error;
  } finally {
    transactions.delete(runner);
    // If the connection went while COMMIT was under way, nobody knows how it ended, so every file stays.
    if (!(lost && transaction.committing)) {
      await transaction.takeBack();
      await transaction.undoFrom(0);
    }
  }
}
