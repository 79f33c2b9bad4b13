import { randomUUID } from 'node:crypto';
import type { QueryRunner } from 'typeorm';
import { dialectFor } from '../dialects/dialect-for';
import type { Answer } from '../dialects/results';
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
  /** What a crash would not take back. It comes last before COMMIT, while the rows are still locked, and runs no SQL. */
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
  /** While a commit is under way, the participants that it has prepared. */
  prepared: Set<Participant> | undefined;
  /** Set where the database has said that it rolled back during the commit, which then succeeds and commits nothing. */
  isRolledBack = false;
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

export function noteAnswer(runner: QueryRunner, answer: Answer): void {
  if (answer.success === false && (runner.isTransactionActive || isInRawTransaction(runner)))
    transactionOf(runner).mayBeAborted = true;
  const transaction = transactions.get(runner);
  if (transaction?.prepared)
    transaction.isRolledBack ||= dialectFor(dataSourceOf(runner)).results.showsRollback(answer);
}

async function finish(transaction: Transaction): Promise<void> {
  const { runner } = transaction;
  const dataSource = dataSourceOf(runner);
  transactions.delete(runner);
  for (const participant of transaction.participants.values())
    await reportingErrors(dataSource, () => participant.committed());
  for (const callback of transaction.callbacks) defer(runner, () => reportingErrors(dataSource, callback));
}

async function abandon(transaction: Transaction): Promise<void> {
  transactions.delete(transaction.runner);
  await transaction.undoFrom(0);
}

async function takeBackUnlocked({ participants }: Transaction): Promise<void> {
  for (const participant of participants.values()) await participant.commitFailed?.();
}

async function afterFailedCommit(transaction: Transaction): Promise<void> {
  const { runner, participants } = transaction;
  if (![...participants.values()].some((participant) => participant.commitFailed)) return;
  if (await dialectFor(dataSourceOf(runner)).results.hasTransactionEnded(runner)) await takeBackUnlocked(transaction);
}

async function afterEmptyCommit(transaction: Transaction): Promise<void> {
  await takeBackUnlocked(transaction);
  await abandon(transaction);
}

async function applyAndSend(transaction: Transaction, send: () => Promise<void>): Promise<void> {
  const { runner } = transaction;
  try {
    for (const participant of transaction.participants.values()) await participant.apply?.();
  } catch (error) {
    await transaction.takeBack();
    throw error;
  }
  transaction.committing = transaction.isEnding = true;
  try {
    await send();
  } catch (error) {
    if (stillOpen(runner)) await afterFailedCommit(transaction);
    throw error;
  } finally {
    transaction.isEnding = false;
    // A subscriber's `afterTransactionCommit` can throw after the commit has happened.
    if (!stillOpen(runner)) await (transaction.isRolledBack ? afterEmptyCommit : finish)(transaction);
  }
}

/**
 * Surrounds TypeORM's `commitTransaction`, which also releases its savepoints. With `hasListeners`, `send` first runs
 * code that may abort or end the transaction. So the rest waits for a COMMIT statement, and is followed as a raw one is.
 */
export async function commit(runner: QueryRunner, send: () => Promise<void>, hasListeners = false): Promise<void> {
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
  // The COMMIT of an aborted transaction succeeds, and commits nothing.
  if (transaction.mayBeAborted && !(await transaction.isAlive())) return abandon(transaction).then(send);
  const prepared = (transaction.prepared ??= new Set());
  try {
    // A listener's writes may have brought further ones.
    for (const participant of transaction.participants.values()) {
      if (!prepared.has(participant)) await participant.prepare?.();
      prepared.add(participant);
    }
    await (hasListeners ? send() : applyAndSend(transaction, send));
  } finally {
    transaction.prepared = undefined;
    if (hasListeners && !stillOpen(runner)) forgetTransaction(runner);
  }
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
