import type { DataSource } from 'typeorm';
import { RowkitError } from '../errors';
import type { Dialect } from './dialect';
import { MysqlDialect } from './mysql';
import { PostgresDialect } from './postgres';
import { SqliteDialect } from './sqlite';

const DIALECTS = new Map<string, new (dataSource: DataSource) => Dialect>([
  ['better-sqlite3', SqliteDialect],
  ['sqlite', SqliteDialect],
  ['postgres', PostgresDialect],
  ['mysql', MysqlDialect],
  ['mariadb', MysqlDialect],
]);

export function dialectFor(dataSource: DataSource): Dialect {
  const { type } = dataSource.options;
  const Found = DIALECTS.get(type);
  if (Found) return new Found(dataSource);
  throw new RowkitError(
    'UNSUPPORTED_DRIVER',
    {},
    `The driver '${type}' is not supported by typeorm-rowkit. Use one of: ${[...DIALECTS.keys()].join(', ')}.`,
  );
}
