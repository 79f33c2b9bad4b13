import { QueryFailedError, type QueryRunner } from 'typeorm';
import { Catalog, type HiddenBy, type TableName } from '../catalog';

export class SqliteCatalog extends Catalog {
  async hiddenBy(runner: QueryRunner, { metadata }: TableName): Promise<HiddenBy> {
    const sql = `SELECT 1 FROM sqlite_master WHERE type = 'view' AND name = ? COLLATE NOCASE`;
    const views = (await runner.query(sql, [metadata.tableName])) as unknown[];
    return views.length > 0 ? 'a view' : undefined;
  }

  usesSnapshot(): Promise<boolean> {
    return Promise.resolve(false);
  }

  override async checkDeferred(runner: QueryRunner): Promise<void> {
    const deferring = `SELECT name FROM sqlite_master WHERE type = 'table' AND sql LIKE '%INITIALLY DEFERRED%'`;
    const sql = `SELECT 1 FROM (${deferring}) tables, pragma_foreign_key_check(tables.name) LIMIT 1`;
    if (((await runner.query(sql)) as unknown[]).length === 0) return;
    throw new QueryFailedError(
      'COMMIT',
      [],
      Object.assign(new Error('FOREIGN KEY constraint failed'), { code: 'SQLITE_CONSTRAINT_FOREIGNKEY' }),
    );
  }
}
