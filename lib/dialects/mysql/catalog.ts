import type { QueryRunner } from 'typeorm';
import { Catalog, type HiddenBy, type TableName } from '../catalog';

export class MysqlCatalog extends Catalog {
  async hiddenBy(runner: QueryRunner, { metadata }: TableName): Promise<HiddenBy> {
    const views = (await runner.query(
      `SELECT 1 FROM information_schema.TABLES WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND TABLE_NAME = ? AND TABLE_TYPE = 'VIEW'`,
      [metadata.database ?? null, metadata.tableName],
    )) as unknown[];
    return views.length > 0 ? 'a view' : undefined;
  }

  override async defaultIsolation(runner: QueryRunner): Promise<string> {
    const [row] = (await runner.query(
      `SHOW SESSION VARIABLES WHERE Variable_name IN ('tx_isolation', 'transaction_isolation')`,
    )) as { Value: string }[];
    return String(row?.Value).replace('-', ' ');
  }

  usesSnapshot(): Promise<boolean> {
    return Promise.resolve(true);
  }
}
