import type { DataSource } from 'typeorm';
import { wrap } from './wrap';

/** Under `type: 'mysql'`, TypeORM (0.3.20 to 1.1) declares a generated column `NULL`, which MariaDB does not parse. */
export function correctGeneratedColumns(dataSource: DataSource): void {
  const prototype = Object.getPrototypeOf(dataSource.driver.createQueryRunner('master')) as object;
  wrap(prototype, 'buildCreateColumnSql', function (build: (this: unknown, ...args: unknown[]) => string, ...args) {
    const sql = build.apply(this, args);
    return sql.includes('`rowkit_') ? sql.replace(/ VIRTUAL NULL$/, ' VIRTUAL') : sql;
  });
}
