// dialects/mysql/ serves MySQL and MariaDB. What shapes it: InnoDB's snapshots and gap locks, and an UPDATE that returns no rows.
import type { DataSource } from 'typeorm';
import type { ColumnTypes } from '../column-types';
import type { Dialect } from '../dialect';
import { Names } from '../names';
import type { Traits } from '../traits';
import { MysqlCatalog } from './catalog';
import { MysqlExactSql } from './exact';
import { MysqlInsertSql } from './inserts';
import { MysqlResults } from './results';
import { MysqlRowSql } from './rows';
import { MysqlSearchSql } from './search';
import { MysqlServer } from './server';
import { MysqlTimeSql } from './time';
import { MysqlValueSql } from './values';
import { TriggerDialect } from '../triggers/trigger-dialect';
import { MysqlTriggers } from './triggers/catalog';
import { MysqlExpressions } from './triggers/expressions';
import { mysqlTransport } from './triggers/transport';
import { MysqlText } from './sql-text';
import { mysqlFeed } from './feed';

const TRAITS: Omit<Traits, 'roundsJsonNumbers' | 'sortsWholeRows'> = {
  sharesOneConnection: false,
  savepointBeginsTransaction: false,
  worksRowByRow: true,
  commitsImplicitly: true,
  enforcesColumnTypes: true,
  locksGaps: true,
  readsLagBehindWrites: true,
  assignsLeftToRight: true,
  infersParamTypes: false,
  clearsByTruncate: true,
  supportsConflictTarget: false,
  supportsUpsertingRowTwice: true,
  supportsUpdateReturning: false,
  supportsPartialIndices: false,
  supportsClearCascade: false,
  sortsJsonKeys: true,
  ignoresCase: true,
  // From 1,000 values on (in_predicate_conversion_threshold, since 10.3), MariaDB turns a list into a subquery, and
  // then scans and locks the whole table.
  maxKeysPerStatement: 900,
};

const TYPES: ColumnTypes = {
  eventId: { type: 'bigint' },
  instant: { type: 'datetime', precision: 3 },
  wallTime: { type: 'datetime', precision: 3 },
  json: { type: 'json' },
  uuid: { type: 'char', length: '36' },
  // A database's default character set may lack emoji, or all but Latin letters.
  anyText: { type: 'text', charset: 'utf8mb4' },
  exactText: { type: 'varchar', charset: 'utf8mb4', collation: 'utf8mb4_bin' },
};

/** MySQL and MariaDB. */
export function mysqlDialect(dataSource: DataSource): Dialect {
  const [server, names] = [new MysqlServer(dataSource), new Names(dataSource)];
  const [values, time] = [new MysqlValueSql(server), new MysqlTimeSql(server)];
  const traits = { ...TRAITS, roundsJsonNumbers: server.mayBeMysql, sortsWholeRows: server.mayBeMysql };
  return {
    get server() {
      return server.isMariadb ? 'mariadb' : 'mysql';
    },
    traits,
    types: TYPES,
    names,
    values,
    exact: new MysqlExactSql(values, time, server),
    time,
    rows: new MysqlRowSql(names, server),
    inserts: new MysqlInsertSql(server),
    feed: mysqlFeed,
    search: new MysqlSearchSql(),
    results: new MysqlResults(),
    catalog: new MysqlCatalog(),
    read: (sql) => new MysqlText(sql),
    triggers(): TriggerDialect {
      const expressions = new MysqlExpressions(this, server);
      return { expressions, catalog: new MysqlTriggers(server, expressions), transport: mysqlTransport };
    },
    async inspect(): Promise<void> {
      await server.inspect();
      traits.roundsJsonNumbers = traits.sortsWholeRows = server.mayBeMysql;
    },
  };
}
