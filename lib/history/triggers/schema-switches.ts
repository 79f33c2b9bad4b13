import type { DataSource, QueryRunner } from 'typeorm';
import type { Schema } from '../../schema/schema';
import type { Table } from '../../schema/table';
import { remember } from '../../support/collections';
import { shared } from '../../support/process-state';
import { SqlText } from '../../dialects/sql-text/sql-text';
import { ConnectionState } from '../../connection/state';

const KEEPS_SCHEMA = /^(INSERT|UPDATE|DELETE|BEGIN|START|SAVEPOINT|RELEASE)$/;

/** Kept for the DataSource, since a late declaration makes a new `Schema`. */
const switching = shared('switches-schemas', () => new WeakSet<DataSource>());

/**
 * In an app that chooses a tenant by `search_path` or `USE`, one name means another table from write to write, and each
 * of those has triggers of its own, or none. This tells which table a write is about to reach.
 */
export class SchemaSwitches {
  /** What each table's name means on a runner, until a statement may have changed that. */
  private readonly known = new WeakMap<QueryRunner, Map<Table, string>>();

  constructor(private readonly schema: Schema) {}

  /** Whether the app is known to switch, or the database has tenants for it to switch between. */
  get areExpected(): boolean {
    return switching.has(this.schema.dataSource);
  }

  expect(): void {
    switching.add(this.schema.dataSource);
  }

  /** Sees each statement before it is sent. */
  see(runner: QueryRunner, sql: SqlText): void {
    if (KEEPS_SCHEMA.test(sql.keyword) || (sql.keyword === 'SELECT' && !sql.mayWrite)) return;
    this.known.delete(runner);
    if (!this.areExpected && sql.switchesSchema) this.expect();
  }

  /** Text that is the same only for the very same table. */
  async identify(runner: QueryRunner, table: Table): Promise<string> {
    const { original } = ConnectionState.of(runner);
    const id =
      this.known.get(original)?.get(table) ?? (await this.schema.dialect.catalog.identify?.(runner, table)) ?? '';
    remember(this.known, original, () => new Map()).set(table, id);
    return id;
  }
}
