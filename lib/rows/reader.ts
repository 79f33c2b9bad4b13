import { QueryFailedError, type EntityManager, type QueryResult, type QueryRunner } from 'typeorm';
import type { Dialect } from '../dialects/dialect';
import type { Params } from '../dialects/params';
import type { Column } from '../schema/column';
import type { Schema } from '../schema/schema';
import type { Selection, Table } from '../schema/table';
import { query } from '../typeorm/internals';
import { transactionOf } from '../connection/state';
import { Transaction } from '../connection/transaction';

/** A connection on which the library runs SQL of its own. */
export class Reader {
  readonly dialect: Dialect;
  private wider: Map<Table, Selection> | undefined;

  constructor(
    readonly schema: Schema,
    readonly runner: QueryRunner,
  ) {
    this.dialect = schema.dialect;
  }

  /** Whether a read that takes no lock would fix a snapshot that the caller's own statements have not. */
  get needsLockingRead(): boolean {
    return false;
  }

  /** Makes this reader's rows of `table` have these columns too. */
  widen(table: Table, columns: readonly Column[]): void {
    const { columns: read } = this.selectionOf(table);
    if (!columns.every((column) => read.includes(column)))
      (this.wider ??= new Map()).set(table, table.selectAlso([...read, ...columns]));
  }

  selectionOf(table: Table): Selection {
    return this.wider?.get(table) ?? table.selection('row');
  }

  get manager(): EntityManager {
    return this.runner.manager;
  }

  /** Whether it reads the event tables from an archive. */
  get readsArchive(): boolean {
    return false;
  }

  /** Runs a `find` or a `count` of an entity where its rows are read from. */
  withManagerOf<T>(_target: unknown, work: (manager: EntityManager) => Promise<T>): Promise<T> {
    return work(this.manager);
  }

  get transaction(): Transaction {
    return transactionOf(this.runner);
  }

  async query(sql: string, params: Pick<Params, 'values'>): Promise<QueryResult> {
    try {
      return await query(this.runner, sql, params.values, (list) => this.announce?.(list));
    } catch (error) {
      const instead =
        error instanceof QueryFailedError ? this.dialect.rows.recover(error.driverError as Error, sql) : undefined;
      if (instead === undefined) throw error;
      return this.query(instead, params);
    }
  }

  /** Runs SQL that has the driver's own placeholders, and no hint that could fail. */
  send(sql: string, values: unknown[]): Promise<QueryResult> {
    this.announce?.(values);
    return this.runner.query(sql, values, true);
  }

  /** Sees each statement's list of params just before it is sent. */
  protected announce?(params: object): void;
}

/** Runs `work` with a reader, which may hold its connection only meanwhile. */
export type Read = <T>(work: (reader: Reader) => Promise<T>) => Promise<T>;
