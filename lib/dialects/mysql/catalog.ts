import type { QueryRunner } from 'typeorm';
import { groupBy } from '../../support/collections';
import { dataSourceOf } from '../../typeorm/internals';
import { Catalog, TableCopies, type HiddenBy, type Referrer, type TableName } from '../catalog';

type KeyPart = Record<'place' | 'name' | 'own' | 'part', string>;

export class MysqlCatalog extends Catalog {
  async hiddenBy(runner: QueryRunner, { metadata }: TableName): Promise<HiddenBy> {
    const views = (await runner.query(
      `SELECT 1 FROM information_schema.TABLES WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND TABLE_NAME = ? AND TABLE_TYPE = 'VIEW'`,
      [metadata.database ?? null, metadata.tableName],
    )) as unknown[];
    return views.length > 0 ? 'a view' : undefined;
  }

  override async identify(runner: QueryRunner, { sql }: TableName): Promise<string> {
    return `${await runner.getCurrentDatabase()} ${sql}`;
  }

  /** Other databases of a server usually belong to other apps, so they count only where the entities span several. */
  override async copiesOf<T extends TableName>(
    runner: QueryRunner,
    tables: readonly T[],
  ): Promise<Map<T, TableCopies>> {
    const copies = new Map<T, TableCopies>();
    if (new Set(tables.map(({ metadata }) => metadata.database)).size < 2) return copies;
    for (const table of tables) {
      const { database, tableName, nonVirtualColumns } = table.metadata;
      const names = new Set(
        nonVirtualColumns.flatMap(({ isVirtualProperty, databaseName }) => (isVirtualProperty ? [] : databaseName)),
      );
      const rows = (await runner.query(
        `SELECT TABLE_SCHEMA AS name FROM information_schema.COLUMNS WHERE TABLE_NAME = ? AND COLUMN_NAME IN (?) GROUP BY TABLE_SCHEMA HAVING COUNT(*) = ?`,
        [tableName, [...names], names.size],
      )) as { name: string }[];
      copies.set(table, { own: database ?? (await runner.getCurrentDatabase()), all: rows.map(({ name }) => name) });
    }
    return copies;
  }

  override async defaultIsolation(runner: QueryRunner): Promise<string> {
    const [row] = (await runner.query(
      `SHOW SESSION VARIABLES WHERE Variable_name IN ('tx_isolation', 'transaction_isolation')`,
    )) as { Value: string }[];
    return String(row?.Value).replace('-', ' ');
  }

  override async assignsAtOnce(runner: QueryRunner): Promise<boolean> {
    const [row] = (await runner.query('SELECT @@sql_mode AS mode')) as { mode: string }[];
    return !!row?.mode.includes('SIMULTANEOUS_ASSIGNMENT');
  }

  override async lackingTransactions<T extends TableName>(runner: QueryRunner, tables: readonly T[]): Promise<T[]> {
    const lacking: T[] = [];
    for (const [database, own] of groupBy(tables, ({ metadata }) => metadata.database ?? null)) {
      const rows = (await runner.query(
        `SELECT TABLE_NAME AS name FROM information_schema.TABLES WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND TABLE_NAME IN (?)
         AND ENGINE IN (SELECT ENGINE FROM information_schema.ENGINES WHERE TRANSACTIONS = 'NO')`,
        [database, own.map(({ metadata }) => metadata.tableName)],
      )) as { name: string }[];
      lacking.push(...own.filter(({ metadata }) => rows.some(({ name }) => name === metadata.tableName)));
    }
    return lacking;
  }

  /** Only within the table's own database, since MariaDB would otherwise open every table of the server. */
  override async referrersOf<T extends TableName>(
    runner: QueryRunner,
    { mapped }: Referrer<T>,
    known: readonly T[],
  ): Promise<Referrer<T>[]> {
    const { database, tableName } = mapped?.metadata ?? {};
    const rows = (await runner.query(
      `SELECT TABLE_SCHEMA AS place, TABLE_NAME AS name, CONSTRAINT_NAME AS own, COLUMN_NAME AS part FROM information_schema.KEY_COLUMN_USAGE
       WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND REFERENCED_TABLE_SCHEMA = TABLE_SCHEMA AND REFERENCED_TABLE_NAME = ? AND TABLE_NAME <> REFERENCED_TABLE_NAME`,
      [database ?? null, tableName],
    )) as KeyPart[];
    const { driver } = dataSourceOf(runner);
    return [...groupBy(rows, ({ own }) => own).values()].map((parts) => {
      const { place, name } = parts[0] as KeyPart;
      return {
        sql: `${driver.escape(place)}.${driver.escape(name)}`,
        mapped: known.find(({ metadata }) => metadata.tableName === name && metadata.database === database),
        columns: parts.map(({ part }) => driver.escape(part)),
      };
    });
  }

  override async withoutForeignKeys(runner: QueryRunner, work: () => Promise<unknown>): Promise<void> {
    const [row] = (await runner.query('SELECT @@foreign_key_checks AS checks')) as { checks: unknown }[];
    await runner.query('SET foreign_key_checks = 0');
    await work().finally(() => runner.query(`SET foreign_key_checks = ${Number(row?.checks)}`));
  }

  usesSnapshot(): Promise<boolean> {
    return Promise.resolve(true);
  }
}
