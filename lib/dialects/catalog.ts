import type { EntityMetadata, QueryRunner } from 'typeorm';

export interface TableName {
  /** Escaped, with its schema where the entity has one. */
  sql: string;
  metadata: Pick<EntityMetadata, 'tableName' | 'database' | 'nonVirtualColumns'>;
}

/** The schemas that have a table of one name, with its entity's columns. On MySQL they are databases. */
export interface TableCopies {
  /** The one in which the connection finds the table. */
  own: string | undefined;
  all: string[];
}

/** What may keep a table's rows from a connection's reads. */
export type HiddenBy = 'row-level security' | 'a view' | undefined;

/** How many of a table's rows this transaction has written, seen or not; `undefined` if the server does not count. */
export type WriteCounts = { deleted: number; updated: number } | undefined;

/** A table with a foreign key, whether or not an entity maps it. */
export interface Referrer<T> {
  sql: string;
  mapped: T | undefined;
  /** The key's escaped columns. */
  columns: string[];
}

/** A transaction's own settings. */
export interface Settings {
  /** Applies them to the transaction that is open on the same connection now. */
  restore(): Promise<void>;
}

/** What the server can say about its tables. */
export abstract class Catalog {
  abstract hiddenBy(runner: QueryRunner, table: TableName): Promise<HiddenBy>;

  /** Whether the transaction's reads may miss what others have committed since its first. */
  abstract usesSnapshot(runner: QueryRunner): Promise<boolean>;

  /** The counts for those of `tables` whose policies apply to this connection, where the database has policies. */
  countWritesUnderPolicies?<T extends TableName>(
    runner: QueryRunner,
    tables: readonly T[],
  ): Promise<Map<T, WriteCounts>>;

  /** Notes the settings that decide which table a name means, where a transaction can have its own. */
  saveSettings?(runner: QueryRunner): Promise<Settings>;

  /** Text that differs for each table that this name can mean, as the connection's schema is switched. */
  identify?(runner: QueryRunner, table: TableName): Promise<string>;

  /** The copies of each of the tables, as an app with a schema for each tenant has them. */
  copiesOf?<T extends TableName>(runner: QueryRunner, tables: readonly T[]): Promise<Map<T, TableCopies>>;

  /**
   * Where a trigger may put the table's new rows into a table that inherits from it, so that an INSERT does not return
   * them: a condition for the rows that this transaction wrote. Otherwise `undefined`.
   */
  findRoutedRows?(runner: QueryRunner, table: TableName): Promise<string | undefined>;

  /** The level of a transaction that names none, where it decides how a write's subqueries read. */
  defaultIsolation?(runner: QueryRunner): Promise<string>;

  /** Whether an expression calls a function that reads tables as they were when its statement began. */
  callsStableFunction?(runner: QueryRunner, expression: string): Promise<boolean>;

  /** Whether the session evaluates all of an UPDATE's assignments on the old row, where that is not the default. */
  assignsAtOnce?(runner: QueryRunner): Promise<boolean>;

  /** Those of `tables` whose changes no rollback takes back, where the database has such. */
  lackingTransactions?<T extends TableName>(runner: QueryRunner, tables: readonly T[]): Promise<T[]>;

  /** The foreign keys of other tables that point at this one, where `clear()` is a TRUNCATE. `known` are the mapped tables. */
  referrersOf?<T extends TableName>(
    runner: QueryRunner,
    table: Referrer<T>,
    known: readonly T[],
  ): Promise<Referrer<T>[]>;

  /** Runs `work` without foreign keys, where they are checked after each row. */
  withoutForeignKeys?(runner: QueryRunner, work: () => Promise<unknown>): Promise<void>;

  /** Fails as COMMIT would if a deferred constraint is violated. */
  checkDeferred(_runner: QueryRunner): Promise<void> {
    return Promise.resolve();
  }
}
