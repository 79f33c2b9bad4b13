import { QueryFailedError, type EntityManager, type QueryResult, type QueryRunner } from 'typeorm';
import { optionsOf } from '../../connection/options';
import { transactionOf, type Transaction } from '../../connection/transaction';
import { currentTurn, drain, withRunner } from '../../connection/turn';
import type { Dialect } from '../../dialects/dialect';
import type { Params } from '../../dialects/params';
import { RowkitError } from '../../errors';
import type { Schema } from '../../schema/schema';
import type { Table } from '../../schema/table';
import { query } from '../../typeorm/internals';
import type { SaveBatch } from '../save/save-batch';
import type { RowChange } from './observer';

interface WriteOptions {
  followed?: boolean;
  hooks?: boolean;
  saving?: boolean;
  batch?: SaveBatch;
}

/** The surroundings of one statement: its connection, its transaction, and how it was called. */
export class Write {
  readonly dialect: Dialect;
  /** False where only values need converting, and no row is locked or read. */
  readonly followed: boolean;
  readonly hooks: boolean;
  /** Whether `save()` or one of its kin issued the statement. */
  readonly saving: boolean;
  readonly batch: SaveBatch | undefined;

  constructor(
    readonly schema: Schema,
    readonly runner: QueryRunner,
    options: WriteOptions = {},
  ) {
    this.dialect = schema.dialect;
    this.followed = options.followed ?? true;
    this.hooks = options.hooks ?? true;
    this.saving = options.saving ?? false;
    this.batch = options.batch;
  }

  get manager(): EntityManager {
    return this.runner.manager;
  }

  get transaction(): Transaction {
    return transactionOf(this.runner);
  }

  async query(sql: string, params: Pick<Params, 'values'>): Promise<QueryResult> {
    try {
      return await query(this.runner, sql, params.values);
    } catch (error) {
      const instead =
        error instanceof QueryFailedError ? this.dialect.recover(error.driverError as Error, sql) : undefined;
      if (instead === undefined) throw error;
      return query(this.runner, instead, params.values);
    }
  }

  async publish(table: Table, changes: readonly RowChange[]): Promise<void> {
    if (changes.length === 0) return;
    this.transaction.writes++;
    for (const observer of table.observers) await observer.changed(this, changes);
  }
}

export function requireSubscriber(schema: Schema, table: Table): void {
  if (optionsOf(schema.dataSource)) return;
  throw new RowkitError(
    'SUBSCRIBER_MISSING',
    { entity: table.name },
    'This write involves history, hooks or files, but its DataSource has no RowkitSubscriber. Add it to `subscribers`.',
  );
}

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
        if (transaction.doubted) await transaction.confirm();
        await runner.commitTransaction();
      },
      rollback: () => runner.rollbackTransaction().catch(() => undefined),
    };
  }
  const transaction = transactionOf(runner);
  if (transaction.doubted) await transaction.confirm();
  const level = transaction.savepoints;
  const savepoint = `SAVEPOINT rowkit_${level}`;
  const kept = transaction.undos.length;
  await runner.query(savepoint);
  transaction.savepoints++;
  return {
    async commit(): Promise<void> {
      if (transaction.doubted) await transaction.confirm();
      await runner.query(`RELEASE ${savepoint}`);
      transaction.savepoints = level;
    },
    async rollback(): Promise<void> {
      transaction.savepoints = level;
      try {
        await runner.query(`ROLLBACK TO ${savepoint}`);
        await runner.query(`RELEASE ${savepoint}`);
        transaction.doubted = false;
      } catch {
        // The savepoint went with the whole transaction, as after a deadlock on MySQL.
        transaction.doubted = true;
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

/** Runs `work` as one unit, inside the manager's transaction if it has one. */
export function inUnit<T>(schema: Schema, manager: EntityManager, work: (write: Write) => Promise<T>): Promise<T> {
  return withRunner(schema, manager.queryRunner, (runner) => atomically(runner, () => work(new Write(schema, runner))));
}

/** Runs reads on the manager's connection, or else on one to the primary. */
export async function reading<T>(
  schema: Schema,
  manager: EntityManager,
  work: (reader: Write) => Promise<T>,
): Promise<T> {
  if (schema.dialect.sharesConnection && !manager.queryRunner) {
    // On a shared connection, a read outside any turn would see other callers' unfinished writes.
    return withRunner(schema, undefined, (runner) => work(new Write(schema, runner)));
  }
  const runner = manager.queryRunner ?? schema.dataSource.createQueryRunner('master');
  try {
    return await work(new Write(schema, runner));
  } finally {
    if (!manager.queryRunner) await runner.release();
  }
}
