import type { ObjectLiteral, QueryResult, QueryRunner } from 'typeorm';
import { SqliteInsertSql } from './inserts';

/** For sql.js, whose inserts answer with no rowid. */
export class SqljsInsertSql extends SqliteInsertSql {
  /** The rowid behind each of our results, whose `raw` is an empty list as in plain TypeORM. */
  private readonly rowIds = new WeakMap<object, unknown>();

  override aroundReload(result: { raw: object }, reload: () => Promise<void>): Promise<void> {
    const { raw } = result;
    if (this.rowIds.has(raw)) result.raw = { rowId: this.rowIds.get(raw) };
    return reload().finally(() => (result.raw = raw));
  }

  override async runReturningInsert(
    ...args: Parameters<SqliteInsertSql['runReturningInsert']>
  ): ReturnType<SqliteInsertSql['runReturningInsert']> {
    const { result, rows } = await super.runReturningInsert(...args);
    const raw: unknown[] = [];
    this.rowIds.set(raw, result.raw);
    return { result: { ...result, raw }, rows };
  }

  override async generatedKeys(runner: QueryRunner, result: QueryResult, count: number): Promise<string[]> {
    const ask = async (): Promise<unknown> =>
      ((await runner.query('SELECT last_insert_rowid() AS id')) as ObjectLiteral[])[0]?.id;
    return super.generatedKeys(
      runner,
      { ...result, raw: this.rowIds.get(result.raw as object) ?? (await ask()) },
      count,
    );
  }
}
