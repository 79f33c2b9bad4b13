import type { EntityMetadata, QueryRunner } from 'typeorm';

export interface TableName {
  /** Escaped, with its schema where the entity has one. */
  sql: string;
  metadata: Pick<EntityMetadata, 'tableName' | 'database'>;
}

/** What may keep a table's rows from a connection's reads. */
export type HiddenBy = 'row-level security' | 'a view' | undefined;

/** How many of a table's rows this transaction has written, seen or not; `undefined` if the server does not count. */
export type WriteCounts = { deleted: number; updated: number } | undefined;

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

  /** The level of a transaction that names none, where it decides how a write's subqueries read. */
  defaultIsolation?(runner: QueryRunner): Promise<string>;

  /** Fails as COMMIT would if a deferred constraint is violated. */
  checkDeferred(_runner: QueryRunner): Promise<void> {
    return Promise.resolve();
  }
}
