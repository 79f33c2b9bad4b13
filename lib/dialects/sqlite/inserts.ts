import type { ObjectLiteral, QueryResult, QueryRunner } from 'typeorm';
import { defaultSql, type ColumnMetadata } from '../../typeorm/internals';
import { InsertSql } from '../inserts';

export class SqliteInsertSql extends InsertSql {
  override readonly probesConflicts = false;
  private lastRowId: unknown = 0;

  override defaultValue(column: ColumnMetadata): string {
    return defaultSql(column);
  }

  insertReturns(): 'key' {
    // RETURNING does not show what AFTER triggers do (https://sqlite.org/lang_returning.html), and they are the only way
    // for SQLite to change a row by itself.
    return 'key';
  }

  override async runReturningInsert(
    run: (rewrite: (sql: string) => string) => Promise<QueryResult>,
    onlyUpdates: boolean,
  ): Promise<{ result: QueryResult; rows: ObjectLiteral[] }> {
    // `SqliteQueryRunner` (TypeORM 0.3, for `sqlite3`) discards the rows of SQL that starts with "INSERT ".
    const result = await run((sql) => ` ${sql}, last_insert_rowid() AS rowkit_last`);
    const rows = result.records as ObjectLiteral[];
    // A statement that inserts nothing gets the rowid of the insert before it, which must not be that of an event.
    if (!onlyUpdates) this.lastRowId = rows.at(-1)?.rowkit_last ?? this.lastRowId;
    return { result: { raw: this.lastRowId, records: [], affected: rows.length }, rows };
  }

  override generatedKeys(_runner: QueryRunner, result: QueryResult, count: number): Promise<string[]> {
    return Promise.resolve(
      Array.from({ length: count }, (_key, index) => String(Number(result.raw) - count + 1 + index)),
    );
  }
}
