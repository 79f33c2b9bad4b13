import type { DataSource, Driver } from 'typeorm';
import { RowkitError } from '../errors';
import { remember } from '../support/collections';
import { shared } from '../support/process-state';
import type { Dialect } from './dialect';
import { mysqlDialect } from './mysql/dialect';
import { postgresDialect } from './postgres/dialect';
import { sqliteDialect } from './sqlite/dialect';

const DIALECTS = new Map<string, (dataSource: DataSource) => Dialect>([
  ['better-sqlite3', sqliteDialect],
  ['sqlite', sqliteDialect],
  ['sqljs', sqliteDialect],
  ['postgres', postgresDialect],
  ['mysql', mysqlDialect],
  ['mariadb', mysqlDialect],
]);

const dialects = shared('dialects', () => new WeakMap<Driver, Dialect>());

export function dialectFor(dataSource: DataSource): Dialect {
  return remember(dialects, dataSource.driver, () => {
    const { type } = dataSource.options;
    const create = DIALECTS.get(type);
    if (create) return create(dataSource);
    throw new RowkitError(
      'UNSUPPORTED_DRIVER',
      {},
      `The driver '${type}' is not supported by typeorm-rowkit. Use one of: ${[...DIALECTS.keys()].join(', ')}.`,
    );
  });
}
