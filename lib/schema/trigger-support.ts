import type { DataSource, QueryRunner } from 'typeorm';
import { shared, Slot } from '../support/process-state';
import type { Column } from './column';
import { schemaOf, type Schema } from './schema';
import type { Table } from './table';
import { SqlText } from '../dialects/sql-text/sql-text';
import type { Attempt } from '../dialects/with-event';

/** What is known of a statement that the library intercepts. */
export interface InterceptedWrite {
  /** Columns that count as changed whatever they hold. */
  rewritten: readonly Column[];
  /** Set for an UPDATE that holds its own event. */
  attempt?: Attempt;
}

/** The transaction that a statement is part of. */
export interface Identified {
  readonly id: string | undefined;
}

/** Statements to run before and after TypeORM's own changes to the schema, given whether it has any. */
export type SyncPlan = (changesTables: boolean) => Record<'before' | 'after', { up: string[]; down: string[] }>;

/** What the replaced TypeORM methods need of trigger capture. `history/triggers/` implements it. */
export interface TriggerSupport {
  /** The runner on which to send a statement, so that triggers learn who is writing. */
  runnerFor(
    runner: QueryRunner,
    sql: SqlText,
    intercepted: InterceptedWrite | undefined,
    transaction: Identified | undefined,
  ): QueryRunner | Promise<QueryRunner>;
  /** Whether any write may go ahead without `admit`. */
  readonly admitsAll: boolean;
  /** Whether triggers must be told of each statement that may write, and not only of intercepted ones. */
  readonly hearsAll: boolean;
  readonly contextCostsRoundTrip: boolean;
  /** Refuses a write that the installed triggers would not record rightly. `undefined` where it may go ahead at once. */
  admit(table: Table, deletes: boolean, runner: QueryRunner | undefined): Promise<void> | undefined;
  /** The error to throw for a statement that failed. */
  explain(runner: QueryRunner, error: unknown): Promise<unknown>;
  planSync(runner: QueryRunner): Promise<SyncPlan>;
  schemaChanged(): void;
  /** Runs at the end of `initialize()`. */
  started(): Promise<void>;
}

export const TRIGGER_SUPPORT = new Slot<Schema, TriggerSupport>('trigger-support');

/** Statements that the library intercepts, by their list of params. */
export const interceptedStatements = shared('followed-statements', () => new WeakMap<object, InterceptedWrite>());

export function triggerSupportOf(dataSource: DataSource): TriggerSupport | undefined {
  const schema = schemaOf(dataSource);
  return schema && TRIGGER_SUPPORT.get(schema);
}
