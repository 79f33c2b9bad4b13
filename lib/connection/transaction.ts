import { randomUUID } from 'node:crypto';
import type { QueryRunner } from 'typeorm';
import type { Dialect } from '../dialects/dialect';
import { dialectFor } from '../dialects/dialect-for';
import type { Answer } from '../dialects/results';
import { RowkitError, unsupportedWrite } from '../errors';
import { remember } from '../support/collections';
import { dataSourceOf, transactionDepth } from '../typeorm/internals';
import { reportError } from './options';
import { SqlText } from '../dialects/sql-text/sql-text';

/** Something outside the database that commits with the outermost transaction. */
export interface Participant {
  /** Set where it runs none of the app's code. */
  readonly isSelfContained?: boolean;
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

/** Work that stands or falls whole: a transaction of its own, or a savepoint in the caller's. */
export interface AtomicScope {
  /** SQL that takes back all its work so far, after a failure too, and leaves it open. */
  readonly retreat: string;
  commit(): Promise<void>;
  /** Never throws, so that the error which caused it is the one that the caller sees. */
  rollback(): Promise<void>;
}

/** The retreat of a whole transaction. The one that takes its place has the same isolation level. */
export const START_AGAIN = 'ROLLBACK AND CHAIN';

export type Callback = () => Promise<void>;

/** What a transaction needs of its `ConnectionState`. */
interface Connection {
  readonly runner: QueryRunner;
  forgetTransaction(ended?: Transaction): void;
  defer(callback: Callback): void;
  enterLock<T>(work: () => T): T;
}

const ignore = (): void => undefined;
const now = <T>(work: () => T): T => work();

/** Who began a transaction. */
type Origin =
  | 'app' // through TypeORM
  | 'one call' // TypeORM or the library, around a single write
  | 'one call, silently' // the same, where TypeORM's listeners have heard nothing of it
  | 'raw SQL'
  | 'raw SQL on a pooled connection' // which has gone back to the pool, so that its end will not be seen
  | 'unknown'; // TypeORM takes one for open, but raw SQL has ended that, and may not have begun another

/** `'ending'` is any end that has nothing to prepare: a rollback, or the commit of plain TypeORM's own work. */
type Phase = 'open' | 'committing' | 'commit failed' | 'ending';

/** A failed statement may have taken the transaction with it, and the database may say that it has. */
type Health = 'sound' | 'in doubt' | 'rolled back';

/** What the library keeps for one outermost transaction. */
export class Transaction {
  /** Counts writes, so that a write can tell whether a hook wrote too. */
  writeCount = 0;
  /** The open savepoints of raw SQL, and our own. On SQLite the first raw one may be the transaction itself. */
  readonly rawSavepoints: { name: string; mark: number; begins: boolean }[] = [];
  private ownSavepoints = 0;
  private origin: Origin = 'app';
  private phase: Phase = 'open';
  private health: Health = 'sound';
  /** What the transaction has gained, and keeps to its end. */
  private readonly gained = new Set<'write lock' | 'snapshot' | 'own settings'>();
  /** While a commit is under way, the participants that it has prepared. */
  private prepared: Set<Participant> | undefined;
  readonly participants = new Map<string, Participant>();
  private readonly rollbackActions: { depth: number; run(): unknown }[] = [];
  private readonly callbacks: (() => unknown)[] = [];
  private isolation: string | undefined;

  constructor(
    private readonly connection: Connection,
    private uuid?: string,
  ) {}

  /** The one that TypeORM has opened for a plain call. It is not among its connection's state, and hears nothing of its end. */
  static ofPlainCall(runner: QueryRunner, id: string | undefined): Transaction {
    const transaction = new Transaction({ runner, forgetTransaction: ignore, defer: ignore, enterLock: now }, id);
    transaction.origin = 'one call';
    return transaction;
  }

  get runner(): QueryRunner {
    return this.connection.runner;
  }

  /** Whether its end may run the app's code: a storage, or a callback. */
  get awaitsAppCode(): boolean {
    for (const participant of this.participants.values()) if (!participant.isSelfContained) return true;
    return this.mark > 0;
  }

  get id(): string {
    return (this.uuid ??= randomUUID());
  }

  get isRaw(): boolean {
    return this.origin === 'raw SQL' || this.origin === 'raw SQL on a pooled connection';
  }

  /** Whether it was opened for a single call. */
  get isOfOneCall(): boolean {
    return this.origin.startsWith('one call');
  }

  get mayHaveEnded(): boolean {
    return this.origin === 'unknown';
  }

  get notifiesListeners(): boolean {
    return this.origin !== 'one call, silently';
  }

  /** Whether its COMMIT or ROLLBACK is on its way, with the participants already seen to. */
  get isEnding(): boolean {
    return this.phase === 'committing' || this.phase === 'ending';
  }

  get isPreparingCommit(): boolean {
    return !!this.prepared;
  }

  /** Whether a plain read of ours would fix a snapshot that the app's later reads would then be stuck with. */
  get awaitsSnapshot(): boolean {
    return !this.isOfOneCall && !this.gained.has('snapshot') && !this.isolation?.startsWith('READ');
  }

  /** Whether raw SQL has run in it that may have changed a setting, such as `search_path`. */
  get mayHaveOwnSettings(): boolean {
    return this.gained.has('own settings');
  }

  /** Stands for all the work so far, so that `rollBackTo` can undo what follows. It is 0 while nothing waits for the end. */
  get mark(): number {
    return this.rollbackActions.length;
  }

  /** Records who began it, and at what isolation level if that was named. A raw one is not lost by a second BEGIN. */
  begunBy(origin: Origin, isolation = this.isolation): void {
    this.isolation = isolation;
    if (this.origin !== 'raw SQL on a pooled connection' && (!this.isRaw || origin.startsWith('raw')))
      this.origin = origin;
    if (this.isRaw) this.gained.add('own settings');
    if (origin === 'one call, silently') this.gained.add('write lock');
  }

  /** Takes TypeORM's word again for whether a transaction is open. */
  endRawOrigin(): void {
    if (this.isRaw || this.mayHaveEnded) this.origin = 'app';
  }

  /** TypeORM's listeners are about to see the transaction open, and so must hear of its end. */
  exposeToListeners(): void {
    if (!this.notifiesListeners) this.origin = 'one call';
  }

  /** Its end comes from plain TypeORM, as in a migration, and so has no participants. */
  endPlainly(): void {
    this.phase = 'ending';
  }

  /** Notes what a statement may do to the transaction. */
  beforeStatement(statement: SqlText, isIntercepted: boolean, isStructured: boolean): void {
    const mayFixSnapshot =
      this.dialect.traits.readsLagBehindWrites && this.runner.isTransactionActive && !isIntercepted;
    if (mayFixSnapshot && this.awaitsSnapshot && statement.readsWithoutLock) this.gained.add('snapshot');
    if (statement.mayChangeSettings(isStructured)) this.gained.add('own settings');
  }

  afterStatement(answer: Answer): void {
    if (this.prepared && this.dialect.results.showsRollback(answer)) this.health = 'rolled back';
    else if (answer.success === false && (this.runner.isTransactionActive || this.isRaw)) this.setHealth('in doubt');
  }

  /** Takes SQLite's write lock before a read, since a transaction that has read first could not wait for it. */
  takeWriteLock(table: string): Promise<unknown> | undefined {
    const sql = this.gained.has('write lock') ? undefined : this.dialect.rows.writeLock(table);
    return sql === undefined ? undefined : this.runner.query(sql).then(() => this.gained.add('write lock'));
  }

  async isolationLevel(): Promise<string | undefined> {
    return (this.isolation ??= await this.dialect.catalog.defaultIsolation?.(this.runner));
  }

  join<P extends Participant>(name: string, create: () => P): P {
    return remember(this.participants, name, create) as P;
  }

  /** Runs `action` if the work so far is rolled back, to a savepoint or whole. Later actions run first. */
  onRollback(action: () => unknown): void {
    this.rollbackActions.push({ depth: transactionDepth(this.runner), run: action });
  }

  afterCommit(callback: () => unknown): void {
    this.assertEndIsSeen();
    this.callbacks.push(callback);
    this.onRollback(() => this.callbacks.pop());
  }

  assertEndIsSeen(): void {
    if (this.origin !== 'raw SQL on a pooled connection') return;
    const what = 'A change to a file, or afterCommit, after a raw BEGIN through the DataSource';
    throw unsupportedWrite({}, what, 'Use transaction(), or one QueryRunner for all of it.');
  }

  /** Refuses to go on in a transaction that the database has given up, where later statements would stand alone. */
  async confirm(): Promise<void> {
    if (this.health === 'sound' || (await this.isAlive())) return;
    const message =
      'The database aborted this transaction when a statement failed, and that error was caught. Roll the transaction back and try it again.';
    throw new RowkitError('TRANSACTION_ABORTED', {}, message);
  }

  async savepoint(): Promise<AtomicScope> {
    if (this.health !== 'sound') await this.confirm();
    const { runner, mark, ownSavepoints: level } = this;
    const savepoint = `SAVEPOINT rowkit_${level}`;
    await runner.query(savepoint);
    this.ownSavepoints++;
    return {
      retreat: `ROLLBACK TO ${savepoint}`,
      commit: async (): Promise<void> => {
        if (this.health !== 'sound') await this.confirm();
        await runner.query(`RELEASE ${savepoint}`);
        this.ownSavepoints = level;
      },
      rollback: async (): Promise<void> => {
        this.ownSavepoints = level;
        try {
          await runner.query(`ROLLBACK TO ${savepoint}`);
          await runner.query(`RELEASE ${savepoint}`);
          this.setHealth('sound');
        } catch {
          // The savepoint went with the whole transaction, as after a deadlock on MySQL.
          this.setHealth('in doubt');
        }
        await this.rollBackTo(mark);
      },
    };
  }

  /** Runs the rollback actions that were registered after `mark`. */
  async rollBackTo(mark: number): Promise<void> {
    for (const action of this.rollbackActions.splice(mark).reverse()) await this.reportingErrors(() => action.run());
  }

  /**
   * Surrounds `send`, which commits, or releases a savepoint of TypeORM's. With `hasListeners`, `send` first runs code
   * that may abort or end the transaction. Then participants are only prepared here, and applied when the COMMIT
   * statement reaches `raw-transaction.ts`, which calls this again.
   */
  async commit(send: () => Promise<void>, hasListeners = false): Promise<void> {
    const depth = transactionDepth(this.runner);
    if (depth > 1) {
      await send();
      for (const action of this.rollbackActions.slice(this.markAt(depth))) action.depth = depth - 1;
      return;
    }
    // The COMMIT of an aborted transaction succeeds, and commits nothing.
    if (this.health !== 'sound' && !(await this.isAlive())) return this.abandon().then(send);
    const prepared = (this.prepared ??= new Set());
    try {
      // A listener's writes may have brought further participants.
      for (const participant of this.participants.values()) {
        if (!prepared.has(participant)) await participant.prepare?.();
        prepared.add(participant);
      }
      await (hasListeners ? send() : this.applyAndSend(send));
    } finally {
      this.prepared = undefined;
      if (hasListeners && !this.runner.isTransactionActive) this.connection.forgetTransaction();
    }
  }

  /** Surrounds `send`, which rolls back the transaction, or to a savepoint of TypeORM's. */
  async rollback(send: () => Promise<void>): Promise<void> {
    const depth = transactionDepth(this.runner);
    if (depth > 1) {
      await send();
      this.setHealth('sound');
      return this.rollBackTo(this.markAt(depth));
    }
    const wasCommitSent = this.phase === 'commit failed';
    let isConnectionLost = false;
    this.phase = 'ending';
    try {
      await send();
    } catch (error) {
      isConnectionLost = this.runner.isTransactionActive;
      throw error;
    } finally {
      this.connection.forgetTransaction(this);
      // If the connection went while COMMIT was under way, nobody knows how it ended, so every file stays.
      if (!(isConnectionLost && wasCommitSent)) await this.takeBack().then(() => this.rollBackTo(0));
    }
  }

  private async applyAndSend(send: () => Promise<void>): Promise<void> {
    const { runner, participants } = this;
    try {
      for (const participant of participants.values()) await participant.apply?.();
    } catch (error) {
      await this.takeBack();
      throw error;
    }
    this.phase = 'committing';
    try {
      await send();
    } catch (error) {
      this.phase = 'commit failed';
      const matters = runner.isTransactionActive && [...participants.values()].some((each) => each.commitFailed);
      if (matters && (await this.dialect.results.hasTransactionEnded(runner))) await this.takeBackUnlocked();
      throw error;
    } finally {
      // A subscriber's `afterTransactionCommit` can throw after the commit has happened.
      if (!runner.isTransactionActive)
        await (this.health === 'rolled back' ? this.takeBackUnlocked().then(() => this.abandon()) : this.committed());
    }
  }

  /** Ends it, where its one statement has committed by itself. */
  async committedByItself(): Promise<void> {
    for (const participant of this.participants.values()) await this.reportingErrors(() => participant.prepare?.());
    return this.committed();
  }

  private async committed(): Promise<void> {
    this.connection.forgetTransaction(this);
    for (const participant of this.participants.values()) await this.reportingErrors(() => participant.committed());
    for (const callback of this.callbacks) this.connection.defer(() => this.reportingErrors(callback));
  }

  private abandon(): Promise<void> {
    this.connection.forgetTransaction(this);
    return this.rollBackTo(0);
  }

  private async takeBack(): Promise<void> {
    for (const participant of this.participants.values()) await this.reportingErrors(() => participant.takeBack?.());
  }

  private async takeBackUnlocked(): Promise<void> {
    for (const participant of this.participants.values()) await participant.commitFailed?.();
  }

  async isAlive(): Promise<boolean> {
    if (this.health === 'in doubt' && (await this.dialect.results.isTransactionAlive(this.runner)))
      this.setHealth('sound');
    return this.health === 'sound';
  }

  private setHealth(health: Health): void {
    if (this.health !== 'rolled back') this.health = health;
  }

  /** The mark of the moment when TypeORM's savepoint of this depth was made. */
  private markAt(depth: number): number {
    return this.rollbackActions.findLastIndex((action) => action.depth < depth) + 1;
  }

  private get dialect(): Dialect {
    return dialectFor(dataSourceOf(this.runner));
  }

  private async reportingErrors(work: () => unknown): Promise<void> {
    try {
      await work();
    } catch (error) {
      await this.connection.enterLock(() => reportError(dataSourceOf(this.runner), error));
    }
  }
}
