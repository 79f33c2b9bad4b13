import { QueryFailedError, type EntityManager, type QueryResult, type QueryRunner } from 'typeorm';
import { transactionOf, type Transaction } from '../connection/transaction';
import type { Dialect } from '../dialects/dialect';
import type { Params } from '../dialects/params';
import type { Schema } from '../schema/schema';
import { query } from '../typeorm/internals';

/** A connection on which the library runs SQL of its own. */
export class Reader {
  readonly dialect: Dialect;

  constructor(
    readonly schema: Schema,
    readonly runner: QueryRunner,
  ) {
    this.dialect = schema.dialect;
  }

  get manager(): EntityManager {
    return this.runner.manager;
  }

  get transaction(): Transaction {
    return transactionOf(this.runner);
  }

  async query(sql: string, params: Pick<Params, 'values'>): Promise<QueryResult> {
    const send = (text: string): Promise<QueryResult> =>
      query(this.runner, text, params.values, (list) => this.announce?.(list));
    try {
      return await send(sql);
    } catch (error) {
      const instead =
        error instanceof QueryFailedError ? this.dialect.rows.recover(error.driverError as Error, sql) : undefined;
      if (instead === undefined) throw error;
      return send(instead);
    }
  }

  /** Sees each statement's list of params just before it is sent. */
  protected announce?(params: object): void;
}

/** Runs `work` with a reader, which may hold its connection only meanwhile. */
export type Read = <T>(work: (reader: Reader) => Promise<T>) => Promise<T>;
