import type { DataSource } from 'typeorm';
import type { Dialect } from '../dialect';
import { MysqlExactSql } from '../mysql/exact';
import { PostgresExactSql } from '../postgres/exact';
import { mysqlChannel } from './mysql/channel';
import { MysqlExpressions } from './mysql/expressions';
import { MysqlTriggers } from './mysql/triggers';
import { postgresChannel } from './postgres/channel';
import { PostgresExpressions } from './postgres/expressions';
import { PostgresTriggers } from './postgres/triggers';
import { sqliteChannel } from './sqlite/channel';
import { SqliteExpressions } from './sqlite/expressions';
import { SqliteTriggers } from './sqlite/triggers';
import type { TriggerDialect } from './trigger-dialect';

export function triggerDialectFor(dataSource: DataSource, dialect: Dialect): TriggerDialect {
  if (dialect.exact instanceof PostgresExactSql) {
    const expressions = new PostgresExpressions(dialect);
    return { expressions, catalog: new PostgresTriggers(expressions), channel: postgresChannel(dataSource) };
  }
  if (dialect.exact instanceof MysqlExactSql) {
    const catalog = new MysqlTriggers(dialect.exact.server);
    return { expressions: new MysqlExpressions(dialect, dialect.exact.server), catalog, channel: mysqlChannel };
  }
  return {
    expressions: new SqliteExpressions(dialect),
    catalog: new SqliteTriggers(),
    channel: sqliteChannel(dataSource),
  };
}
