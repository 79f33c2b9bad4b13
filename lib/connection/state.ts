// connection/ keeps track of who is using a connection, and of its transaction. Its rule: savepoints are a stack, so
// two callers' writes never overlap on one connection, and nobody's statement lands in a scope that another may roll back.
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import type { DataSource, EntityManager, QueryRunner } from 'typeorm';
import { dialectFor } from '../dialects/dialect-for';
import { RowkitError } from '../errors';
import { Slot } from '../support/process-state';
import { dataSourceOf } from '../typeorm/internals';
import { ConnectionLock, Mutex } from './lock';
import { optionsOf } from './options';
import { Transaction, type Callback } from './transaction';
import { standInFor, allowsStandIn, twinOf, allowsTwin } from './stand-in';
import { PLAIN_CALL, PlainCall } from './plain-call';

const DEFAULT_IDLE_TIMEOUT = 30_000;
/** A read may be what a hook is waiting for, from code that has lost the async context. After this long it goes ahead. */
const READ_PATIENCE = 1000;
/** After this long, a caller stops waiting for `afterCommit` callbacks that need its connection back in the pool. */
const CALLBACK_PATIENCE = 50;
/** A statement may still be running only because its own listener has started this write, so the wait for it is bounded. */
const SETTLE_TRIES = 50;

const STATE = new Slot<QueryRunner, ConnectionState>('connection-state');

/** Why a lock is taken. A self-contained write runs none of the app's code. */
type Purpose = 'write' | 'self-contained write' | 'transaction' | 'nested transaction';

/** All that the library knows about one QueryRunner. Every wait for a connection is here, and ends by `whenIdle`. */
export class ConnectionState {
  /** Set where the runner was made for one self-contained call, so that no other caller can get hold of it. */
  isPrivate = false;
  /** What raw SQL has done to the session. `raw-transaction.ts` keeps it. */
  readonly raw = { mayBeInTransaction: false, locksTables: false };
  private current: Transaction | undefined;
  /** The lock of the self-contained call that has the connection. */
  private carried: ConnectionLock | undefined;
  private standIn: QueryRunner | undefined;
  private twin: QueryRunner | undefined;
  private readonly writeMutex = new Mutex();
  private readonly nestingMutex = new Mutex();
  private atomicScopes: readonly { lock: ConnectionLock; closed: Promise<void> }[] = [];
  private dueCallbacks: Callback[] | undefined;
  private runningStatements = 0;
  /** Set once a self-contained call has had to wait for the app's code after all. */
  private hasCalledOut = false;
  private idleSince = 0;

  /** `original` is TypeORM's own runner, which is the only one that the app's code may see. */
  private constructor(readonly original: QueryRunner) {}

  static of(runner: QueryRunner): ConnectionState {
    return STATE.get(runner) ?? ConnectionState.create(runner);
  }

  private static create(runner: QueryRunner): ConnectionState {
    const [state, id] = [new ConnectionState(runner), PLAIN_CALL.get(runner)?.uuid];
    STATE.set(runner, state);
    PLAIN_CALL.set(runner, undefined);
    if (id) state.current = new Transaction(state, id);
    return state;
  }

  /** `undefined` until the library has had anything to do on the runner. */
  static find(runner: QueryRunner | undefined): ConnectionState | undefined {
    return runner && STATE.get(runner);
  }

  /** The runner on which the lock's holder sends its statements. */
  get runner(): QueryRunner {
    return this.carried && !this.isPrivate ? (this.standIn ??= standInFor(this.original)) : this.original;
  }

  /** The lock that `runner` carries, if it is that of a self-contained call. */
  carriedBy(runner: QueryRunner): ConnectionLock | undefined {
    return this.isPrivate || runner === this.standIn ? this.carried : undefined;
  }

  /** The lock that the running code holds for a write on `runner`. */
  lockOn(runner: QueryRunner): ConnectionLock | undefined {
    const lock = this.carriedBy(runner) ?? ConnectionLock.current();
    return lock?.key === this.writeMutex ? lock : undefined;
  }

  get transaction(): Transaction {
    return (this.current ??= new Transaction(this));
  }

  get knownTransaction(): Transaction | undefined {
    return this.current;
  }

  /** The transaction that a statement would be part of, whether TypeORM or raw SQL began it. */
  get openTransaction(): Transaction | undefined {
    return this.original.isTransactionActive ? this.transaction : this.current?.isRaw ? this.current : undefined;
  }

  /** Drops the record of a transaction. That of a raw one stays, unless it is the one that has `ended`. */
  forgetTransaction(ended?: Transaction): void {
    if (this.current === ended || !this.current?.isRaw) this.current = undefined;
  }

  /**
   * Runs `work` with the connection to itself. A nested transaction on a pooled connection has a lock key of its own:
   * it waits for other nested ones, and other writes do not wait for it, as in plain TypeORM.
   */
  async withLock<T>(work: (lock: ConnectionLock) => Promise<T>, purpose: Purpose = 'write'): Promise<T> {
    const key = purpose === 'nested transaction' ? this.nestingMutex : this.writeMutex;
    const enclosing = ConnectionLock.enclosing(key);
    const mutex = enclosing?.inner ?? key;
    // The statements of one call wait for one another for as long as that takes.
    const waiting = mutex.acquire(
      enclosing && !enclosing.isTransaction
        ? undefined
        : (giveUp): (() => void) => this.whenIdle(this.idleTimeout, () => giveUp(() => this.busyError())),
    );
    if (waiting) await waiting;
    this.touch();
    const lock = new ConnectionLock(key, enclosing, purpose.endsWith('transaction'));
    const outer = this.carried;
    const carries =
      purpose === 'self-contained write' &&
      (this.isPrivate || (!this.current?.awaitsAppCode && allowsStandIn(this.original)));
    if (carries) [this.carried, this.hasCalledOut] = [lock, false];
    try {
      return await (carries ? work(lock) : lock.enter(() => work(lock)));
    } finally {
      if (lock.inner.isLocked) await lock.drain();
      if (carries) this.carried = outer;
      if (carries && enclosing) this.touch();
      lock.release();
      mutex.release();
    }
  }

  /** Locks a shared connection for a plain call, and gives a second runner on it. `undefined` if it is in use. */
  lend(): QueryRunner | undefined {
    const { original, writeMutex } = this;
    if (writeMutex.isLocked || original.isTransactionActive || this.current?.isRaw || !allowsTwin(original))
      return undefined;
    void writeMutex.acquire();
    this.idleSince = 0;
    if (!this.twin || STATE.get(this.twin)) STATE.set((this.twin = twinOf(original)), undefined);
    return this.twin;
  }

  takeBack(): void {
    this.writeMutex.release();
  }

  /** Runs the app's code where a self-contained call has not foreseen it. */
  enterLock<T>(work: () => T): T {
    this.callOut();
    return this.carried ? this.carried.enter(work) : work();
  }

  /** Keeps other callers' unlocked statements out, until the function that it returns is called. */
  excludeOthers(runner: QueryRunner): () => void {
    const lock = this.carriedBy(runner) ?? ConnectionLock.current();
    if (!lock || this.isPrivate) return () => undefined;
    let close: () => void;
    const scope = { lock, closed: new Promise<void>((resolve) => (close = resolve)) };
    this.atomicScopes = [...this.atomicScopes, scope];
    return () => ((this.atomicScopes = this.atomicScopes.filter((other) => other !== scope)), close());
  }

  /** Makes a statement that takes no lock, such as a raw query, wait for another caller's atomic scope. Resolves to whether to ask again. */
  waitForOthers(isRead: boolean): Promise<boolean> | undefined {
    for (const { lock, closed } of this.atomicScopes) {
      if (lock.enclosesCaller) continue;
      if (isRead) return this.waitFor(closed, Math.min(READ_PATIENCE, this.idleTimeout));
      return this.waitFor(closed, this.idleTimeout).then((isClosed) => isClosed || Promise.reject(this.busyError()));
    }
    return undefined;
  }

  /** Lets the statements that were sent before an atomic scope get ahead of it. */
  async letStatementsFinish(): Promise<void> {
    for (let tries = 0; tries < SETTLE_TRIES && this.isBusy; tries++) await (tries < 2 ? setImmediate() : sleep(1));
  }

  /** Awaits the app's code while a write holds this connection. If that code needs another from a full pool, none will come. */
  unlessStarved<T>(result: T | Promise<T>): T | Promise<T> {
    if (!(result instanceof Promise)) return result;
    if (this.carried) this.callOut();
    return this.waitFor(result, this.idleTimeout, () => this.isPoolExhausted).then((isSettled) => {
      if (isSettled) return result;
      const message = `A hook, or a function that describes the event, has waited ${this.idleTimeout} ms while the pool is full, so the write was undone. Query through the manager that it is given.`;
      throw new RowkitError('CONNECTION_BUSY', {}, message);
    });
  }

  /** Queues an `afterCommit` callback for the moment when the committing call has let go of the connection. */
  defer(callback: Callback): void {
    this.dueCallbacks?.push(callback);
  }

  /** Adds to `due` what is deferred during `work`, unless an outer call is collecting that already. */
  collectCallbacks<T>(due: Callback[], work: () => Promise<T>): Promise<T> {
    if (this.dueCallbacks) return work();
    this.dueCallbacks = due;
    return work().finally(() => (this.dueCallbacks = undefined));
  }

  async runCallbacks(due: readonly Callback[]): Promise<void> {
    const running = (async (): Promise<void> => {
      for (const callback of due) await callback();
    })();
    await (this.original.isReleased ? running : this.waitFor(running, CALLBACK_PATIENCE, () => this.isPoolExhausted));
  }

  get isBusy(): boolean {
    return this.runningStatements > 0;
  }

  get isPoolExhausted(): boolean {
    const dataSource = dataSourceOf(this.original);
    return dialectFor(dataSource).results.isPoolExhausted(dataSource);
  }

  /** Tells those who wait that the holder is still at work. */
  touch(): void {
    this.idleSince = performance.now();
  }

  /** Whether the statements on `runner` need not be counted, since their call is known to be at work all the while. */
  isSurelyAtWork(runner: QueryRunner): boolean {
    return this.isPrivate || (runner === this.standIn && !!this.carried && !this.hasCalledOut);
  }

  /** Counts the connection as busy until `work` is over. */
  busyDuring<T>(work: Promise<T>): Promise<T> {
    const finish = (): void => (this.runningStatements--, this.touch());
    this.runningStatements++;
    // One chain: V8 leaves the callers out of an error's stack where a promise has two listeners.
    return work.then(
      (result) => (finish(), result),
      (error: unknown) => {
        finish();
        throw error;
      },
    );
  }

  private callOut(): void {
    this.hasCalledOut = true;
    this.touch();
  }

  private get idleTimeout(): number {
    return optionsOf(dataSourceOf(this.original))?.idleTimeout ?? DEFAULT_IDLE_TIMEOUT;
  }

  private busyError(): RowkitError {
    const message = `This call waited for the connection, whose holder has been idle for ${this.idleTimeout} ms and may be waiting for this very call. Nothing was written. Use the manager of that transaction or hook, or raise idleTimeout.`;
    return new RowkitError('CONNECTION_BUSY', {}, message);
  }

  /** Resolves to true when `event` has settled, or to false when `whenIdle` gives up. */
  private waitFor(event: Promise<unknown>, patience: number, isStuck?: () => boolean): Promise<boolean> {
    return new Promise((resolve) => {
      const cancel = this.whenIdle(patience, () => resolve(false), isStuck);
      const settled = (): void => (cancel(), resolve(true));
      event.then(settled, settled);
    });
  }

  /** Calls `giveUp` once no statement has run for `patience` milliseconds and `isStuck` agrees. Returns the function that cancels this. */
  private whenIdle(patience: number, giveUp: () => void, isStuck = (): boolean => true): () => void {
    let timer: NodeJS.Timeout | undefined;
    this.idleSince ||= performance.now();
    const isAtWork = (): boolean => this.isBusy || (!!this.carried && !this.hasCalledOut);
    const left = (): number => patience - (isAtWork() ? 0 : performance.now() - this.idleSince);
    const wait = (delay: number): void => void (timer = setTimeout(check, Math.min(Math.max(delay, 1), 2 ** 30)));
    const check = (): void => (left() > 0 ? wait(left()) : isStuck() ? giveUp() : wait(patience));
    wait(left());
    return () => clearTimeout(timer);
  }
}

export function transactionOf(runner: QueryRunner): Transaction {
  return ConnectionState.of(runner).transaction;
}

/** Whether a statement on `runner` would be part of a transaction, TypeORM's or one of raw SQL. */
export function isInTransaction(runner: QueryRunner): boolean {
  return runner.isTransactionActive || !!STATE.get(runner)?.openTransaction;
}

/** The lock that the running code holds for a write on `runner`. */
export function lockOn(runner: QueryRunner): ConnectionLock | undefined {
  return STATE.get(runner)?.lockOn(runner);
}

/** Whether `runner` is that of a self-contained call, which has the connection to itself. */
export function carriesLock(runner: QueryRunner): boolean {
  return !!STATE.get(runner)?.carriedBy(runner);
}

type LockedWork<T> = (runner: QueryRunner, lock: ConnectionLock) => Promise<T>;

/** Runs one call under the connection lock, on the given runner or on one of its own, and then its `afterCommit` callbacks. */
export function withRunner<T>(
  dataSource: DataSource,
  given: QueryRunner | undefined,
  work: LockedWork<T>,
  purpose?: Exclude<Purpose, 'nested transaction'>,
): Promise<T> {
  const carried = given && STATE.get(given)?.carriedBy(given);
  return carried ? work(given, carried) : lockRunner(dataSource, given, work, purpose);
}

async function lockRunner<T>(
  dataSource: DataSource,
  given: QueryRunner | undefined,
  work: LockedWork<T>,
  purpose: Purpose | undefined,
): Promise<T> {
  const state = ConnectionState.of(given ?? dataSource.createQueryRunner());
  if (!given && purpose === 'self-contained write')
    state.isPrivate = !dialectFor(dataSource).traits.sharesOneConnection;
  const due: Callback[] = [];
  const run = (lock: ConnectionLock): Promise<T> =>
    state.carriedBy(state.runner) === lock
      ? work(state.runner, lock)
      : state.collectCallbacks(due, () => work(state.original, lock));
  try {
    return await state.withLock(run, purpose);
  } finally {
    if (!given) await state.original.release();
    if (due.length > 0) await state.runCallbacks(due);
  }
}

/** Runs a call that is given no runner. `undefined`, with nothing done, unless it can have a connection to itself at once. */
export function runPlainly<T>(
  dataSource: DataSource,
  call: PlainCall,
  work: (runner: QueryRunner) => Promise<T>,
): Promise<T> | undefined {
  const made = dataSource.createQueryRunner();
  // A test tool may hand out one runner to all, inside its transaction.
  const isShared = made.isTransactionActive || !!STATE.get(made) || dialectFor(dataSource).traits.sharesOneConnection;
  const shared = isShared ? ConnectionState.of(made) : undefined;
  const runner = shared ? shared.lend() : made;
  if (!runner) return undefined;
  PLAIN_CALL.set(runner, call);
  return work(runner).finally(() => {
    PLAIN_CALL.set(runner, undefined);
    return shared ? shared.takeBack() : made.release();
  });
}

/** Makes a plain call an ordinary self-contained one, inside the transaction that TypeORM has opened for it. */
export function leavePlainCall(runner: QueryRunner): ConnectionState {
  const state = ConnectionState.of(runner);
  state.isPrivate = true;
  state.transaction.begunBy('one call');
  return state;
}

/** On a shared connection, the locks of the running `transaction()` callbacks that were given a manager, outermost first. */
export const TRANSACTION_SCOPES = new Slot<EntityManager, ConnectionLock[]>('transaction-scopes');

/** Runs `work` in the manager's transaction, also from code that has lost the async context, such as a queue's worker. */
export function inTransactionScope<T>(manager: EntityManager, work: () => T): T {
  const locks = TRANSACTION_SCOPES.get(manager) ?? [];
  const innermost = locks[0]?.enclosesCaller ? undefined : locks.at(-1);
  return innermost ? innermost.enter(work) : work();
}
