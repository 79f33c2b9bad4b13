// dialects/sqlite/ serves SQLite's three drivers. What shapes it: one connection for all callers, and columns that hold any type.
import type { DataSource } from 'typeorm';
import type { ColumnTypes } from '../column-types';
import type { Dialect } from '../dialect';
import type { Traits } from '../traits';
import { SqliteCatalog } from './catalog';
import { SqliteExactSql } from './exact';
import { SqliteInsertSql } from './inserts';
import { SqliteNames } from './names';
import { SqliteResults } from './results';
import { SqliteRowSql } from './rows';
import { SqliteSearchSql } from './search';
import { SqljsInsertSql } from './sqljs';
import { SqliteTimeSql } from './time';
import { SqliteValueSql } from './values';
import { TriggerDialect } from '../triggers/trigger-dialect';
import { SqliteTriggers } from './triggers/catalog';
import { SqliteExpressions } from './triggers/expressions';
import { sqliteTransport } from './triggers/transport';
import { SqliteText } from './sql-text';
import { sqliteFeed } from './feed';

const TRAITS: Traits = {
  sharesOneConnection: true,
  savepointBeginsTransaction: true,
  worksRowByRow: false,
  commitsImplicitly: false,
  enforcesColumnTypes: false,
  locksGaps: false,
  readsLagBehindWrites: false,
  assignsLeftToRight: false,
  infersParamTypes: false,
  clearsByTruncate: false,
  supportsConflictTarget: true,
  supportsUpsertingRowTwice: true,
  supportsUpdateReturning: false,
  supportsPartialIndices: true,
  supportsClearCascade: false,
  sortsJsonKeys: false,
  roundsJsonNumbers: false,
  sortsWholeRows: false,
  ignoresCase: false,
  maxKeysPerStatement: Infinity,
};

const TYPES: ColumnTypes = {
  // An `integer` key is 64 bits here, and the only kind that auto-increments.
  eventId: { type: 'integer' },
  instant: { type: 'datetime' },
  wallTime: { type: 'datetime' },
  // A column declared `json` would have numeric affinity, and turn the text `1.0` into a number.
  json: { type: 'text' },
  uuid: { type: 'varchar', length: '36' },
  anyText: { type: 'text' },
  exactText: { type: 'varchar' },
};

export function sqliteDialect(dataSource: DataSource): Dialect {
  const [values, time] = [new SqliteValueSql(dataSource), new SqliteTimeSql()];
  const transport = sqliteTransport(dataSource);
  return {
    traits: TRAITS,
    types: TYPES,
    names: new SqliteNames(dataSource),
    values,
    exact: new SqliteExactSql(values, time),
    time,
    rows: new SqliteRowSql(),
    inserts: dataSource.options.type === 'sqljs' ? new SqljsInsertSql() : new SqliteInsertSql(),
    feed: sqliteFeed,
    search: new SqliteSearchSql(),
    results: new SqliteResults(),
    catalog: new SqliteCatalog(),
    read: (sql) => new SqliteText(sql),
    triggers(): TriggerDialect {
      return { expressions: new SqliteExpressions(this), catalog: new SqliteTriggers(), transport };
    },
  };
}
