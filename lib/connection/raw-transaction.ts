// TypeORM knows nothing of a BEGIN, COMMIT or SAVEPOINT in raw SQL, but files and callbacks must follow them.
import type { DataSource, QueryRunner } from 'typeorm';
import type { Dialect } from '../dialects/dialect';
import { dialectFor } from '../dialects/dialect-for';
import type { Control } from '../dialects/sql-text/transaction-control';
import { unsupportedWrite } from '../errors';
import { remember } from '../support/collections';
import { shared } from '../support/process-state';
import { dataSourceOf, setTransactionDepth, transactionDepth } from '../typeorm/internals';
import { withRunner, ConnectionState } from './state';

type Send = () => Promise<unknown>;
type Outcome = 'commit' | 'rollback';

/** For each DataSource, the connections on which a raw BEGIN has had no end yet. */
const unended = shared('raw-transactions', () => new WeakMap<DataSource, Set<ConnectionState>>());

const dialectOf = ({ runner }: ConnectionState): Dialect => dialectFor(dataSourceOf(runner));
const hasEnded = (state: ConnectionState): Promise<boolean> =>
  dialectOf(state).results.hasTransactionEnded(state.runner);

/** A runner that has handed its connection back to the pool inside a transaction, as `dataSource.query('BEGIN')` does. */
function findReleasedInTransaction({ runner }: ConnectionState): ConnectionState | undefined {
  const all = unended.get(dataSourceOf(runner));
  if (!all?.size) return undefined;
  // TypeORM's own commit may have ended one.
  for (const each of all) if (!each.knownTransaction?.isRaw) all.delete(each);
  return [...all].find((each) => each.runner.isReleased);
}

function markRaw(state: ConnectionState, origin: 'raw SQL' | 'raw SQL on a pooled connection' = 'raw SQL'): void {
  state.forgetTransaction();
  state.transaction.begunBy(origin);
}

/**
 * Whether a transaction is open, where raw SQL may have made that differ from what TypeORM believes. It asks the database,
 * since such a transaction can begin and end in ways that we do not see. `undefined` where TypeORM is right.
 */
export function askIfOpen(state: ConnectionState): Promise<boolean> | undefined {
  if (state.runner.isTransactionActive) {
    const { transaction } = state;
    if (!transaction.mayHaveEnded) return undefined;
    return hasEnded(state).then((ended) => !ended && (transaction.endRawOrigin(), true));
  }
  const beganHere = state.knownTransaction?.isRaw === true || state.raw.mayBeInTransaction;
  if (!beganHere && !findReleasedInTransaction(state)) return undefined;
  return hasEnded(state).then((ended) => {
    if (ended) {
      state.raw.mayBeInTransaction = false;
      state.transaction.endRawOrigin();
    } else markRaw(state, beganHere ? 'raw SQL' : 'raw SQL on a pooled connection');
    return !ended;
  });
}

/** Whether a statement is sure to be a transaction by itself. */
export function commitsByItself(state: ConnectionState): boolean {
  return !state.openTransaction && !state.raw.mayBeInTransaction && !findReleasedInTransaction(state);
}

/** Whether raw SQL has begun a transaction on any of its connections, and has not been seen to end it. */
export function hasRawTransaction(dataSource: DataSource): boolean {
  return !!unended.get(dataSource)?.size;
}

/** Refuses to open a transaction that would let go of the caller's table locks. */
export function refuseUnlocking({ raw }: ConnectionState): void {
  if (!raw.locksTables) return;
  const what = 'A write under LOCK TABLES, whose locks its transaction would release,';
  throw unsupportedWrite({}, what, 'Run SET autocommit = 0 first, and lock the event table too.');
}

/** Sends the statement that ends a transaction through `Transaction`, and leaves TypeORM's idea of the depth as it was. */
async function endWithParticipants(state: ConnectionState, outcome: Outcome, send: Send): Promise<unknown> {
  const { runner, transaction } = state;
  const depth = transactionDepth(runner);
  let result: unknown;
  setTransactionDepth(runner, 1);
  try {
    await transaction[outcome](async () => {
      result = await send();
      setTransactionDepth(runner, 0);
    });
  } catch (error) {
    // PostgreSQL has rolled back a transaction whose COMMIT failed.
    if (outcome === 'commit' && runner.isTransactionActive && (await hasEnded(state)))
      await transaction.rollback(() => Promise.resolve(setTransactionDepth(runner, 0)));
    throw error;
  } finally {
    // After any other failed COMMIT, the caller's ROLLBACK is still to come.
    if (depth === 0 && runner.isTransactionActive) transaction.begunBy('raw SQL');
    setTransactionDepth(runner, depth);
    if (depth > 0) state.transaction.begunBy('unknown');
  }
  return result;
}

function end(runner: QueryRunner, outcome: Outcome, send: Send): Promise<unknown> {
  const state = ConnectionState.of(runner);
  const transaction = state.knownTransaction;
  const all = runner.isTransactionActive ? undefined : unended.get(dataSourceOf(runner));
  if (all && !all.delete(state)) all.delete(findReleasedInTransaction(state) ?? state);
  if (!transaction) return send();
  const isUnhandled = runner.isTransactionActive ? !transaction.isEnding : transaction.isRaw;
  transaction.endRawOrigin();
  return isUnhandled
    ? withRunner(dataSourceOf(runner), runner, () => endWithParticipants(state, outcome, send))
    : send();
}

async function begin(state: ConnectionState, send: Send, { isInDoubt = false } = {}): Promise<unknown> {
  const result = await send();
  if (state.runner.isTransactionActive) return result;
  if (isInDoubt) state.raw.mayBeInTransaction = true;
  else {
    markRaw(state);
    remember(unended, dataSourceOf(state.runner), () => new Set()).add(state);
  }
  return result;
}

async function makeSavepoint(state: ConnectionState, name: string, send: Send): Promise<unknown> {
  const result = await send();
  const isOpen = state.runner.isTransactionActive || (await askIfOpen(state));
  if (!isOpen && !dialectOf(state).traits.savepointBeginsTransaction) return result;
  if (!isOpen) markRaw(state);
  state.transaction.rawSavepoints.push({ name, mark: state.transaction.mark, begins: !isOpen });
  return result;
}

async function leaveSavepoint(
  runner: QueryRunner,
  { kind, name }: Control & { name: string },
  send: Send,
): Promise<unknown> {
  const transaction = ConnectionState.of(runner).knownTransaction;
  const open = transaction?.rawSavepoints ?? [];
  const index = open.findLastIndex((each) => each.name === name);
  const savepoint = open[index];
  if (!transaction || !savepoint) return send();
  if (kind === 'release' && savepoint.begins) return end(runner, 'commit', send);
  const result = await send();
  open.length = kind === 'release' ? index : index + 1;
  if (kind === 'rollback to') await transaction.rollBackTo(savepoint.mark);
  return result;
}

/** Sends a COMMIT where the next statement would commit by itself, if anything waits for that. Otherwise `undefined`. */
export function commitAhead(state: ConnectionState): Promise<unknown> | undefined {
  const { runner, knownTransaction: transaction } = state;
  const isAwaited = !!transaction?.mark && (transaction.isRaw || runner.isTransactionActive);
  return isAwaited && dialectOf(state).traits.commitsImplicitly ? runner.query('COMMIT') : undefined;
}

function mayCommit({ raw }: ConnectionState, control: Control): boolean {
  if (control.kind === 'begin') return !control.isInDoubt;
  if (control.kind === 'autocommit on') return raw.mayBeInTransaction;
  if (control.kind === 'unlock tables') return raw.locksTables;
  return control.kind === 'lock tables' || control.kind === 'definition';
}

/** Sends a statement, and keeps track of what it does to the transaction. */
export function sendControl(runner: QueryRunner, control: Control, send: Send): Promise<unknown> {
  const state = ConnectionState.of(runner);
  const committing = mayCommit(state, control) ? commitAhead(state) : undefined;
  return committing ? committing.then(() => track(runner, control, send)) : track(runner, control, send);
}

function track(runner: QueryRunner, control: Control, send: Send): Promise<unknown> {
  const state = ConnectionState.of(runner);
  switch (control.kind) {
    case 'begin':
      if (!control.isInDoubt) state.raw.locksTables = false;
      return state.runner.isTransactionActive ? send() : begin(state, send, control);
    case 'commit':
    case 'rollback':
      return control.chains ? begin(state, () => end(runner, control.kind, send)) : end(runner, control.kind, send);
    case 'savepoint':
      return makeSavepoint(state, control.name, send);
    case 'release':
    case 'rollback to':
      return leaveSavepoint(runner, control, send);
    case 'lock tables':
    case 'unlock tables':
      return send().then((result) => ((state.raw.locksTables = control.kind === 'lock tables'), result));
    default:
      return send();
  }
}
