// dialects/postgres/ serves PostgreSQL. What shapes it: statements can return their rows, and any failure aborts the transaction.
import type { DataSource } from 'typeorm';
import type { ColumnTypes } from '../column-types';
import type { Dialect } from '../dialect';
import { Names } from '../names';
import type { Traits } from '../traits';
import { PostgresCatalog } from './catalog';
import { PostgresExactSql } from './exact';
import { PostgresInsertSql } from './inserts';
import { PostgresResults } from './results';
import { PostgresRowSql } from './rows';
import { PostgresSearchSql } from './search';
import { hasOneSession } from './single-connection';
import { PostgresTimeSql } from './time';
import { PostgresValueSql } from './values';
import { TriggerDialect } from '../triggers/trigger-dialect';
import { PostgresTriggers } from './triggers/catalog';
import { PostgresExpressions } from './triggers/expressions';
import { PostgresTransport } from './triggers/transport';
import { PostgresText } from './sql-text';
import { postgresFeed } from './feed';

const TRAITS: Traits = {
  sharesOneConnection: false,
  savepointBeginsTransaction: false,
  worksRowByRow: false,
  commitsImplicitly: false,
  enforcesColumnTypes: true,
  locksGaps: false,
  readsLagBehindWrites: false,
  assignsLeftToRight: false,
  infersParamTypes: true,
  clearsByTruncate: true,
  supportsConflictTarget: true,
  supportsUpsertingRowTwice: false,
  supportsUpdateReturning: true,
  supportsPartialIndices: true,
  supportsClearCascade: true,
  sortsJsonKeys: true,
  roundsJsonNumbers: false,
  sortsWholeRows: false,
  ignoresCase: false,
  maxKeysPerStatement: Infinity,
};

const TYPES: ColumnTypes = {
  eventId: { type: 'bigint' },
  instant: { type: 'timestamptz', precision: 3 },
  wallTime: { type: 'timestamp', precision: 3 },
  json: { type: 'jsonb' },
  uuid: { type: 'uuid' },
  anyText: { type: 'text' },
  exactText: { type: 'varchar' },
};

export function postgresDialect(dataSource: DataSource): Dialect {
  const [values, time] = [new PostgresValueSql(dataSource), new PostgresTimeSql()];
  const exact = new PostgresExactSql(values, time);
  const rows = new PostgresRowSql(exact);
  const transport = new PostgresTransport();
  const traits = { ...TRAITS };
  return {
    traits,
    types: TYPES,
    names: new Names(dataSource),
    values,
    exact,
    time,
    rows,
    inserts: new PostgresInsertSql(rows, exact),
    feed: postgresFeed,
    search: new PostgresSearchSql(),
    results: new PostgresResults(),
    catalog: new PostgresCatalog(),
    read: (sql) => new PostgresText(sql),
    triggers(): TriggerDialect {
      const expressions = new PostgresExpressions(this);
      return { expressions, catalog: new PostgresTriggers(expressions), transport };
    },
    async inspect(): Promise<void> {
      await transport.inspect(dataSource);
      traits.sharesOneConnection ||= await hasOneSession(dataSource);
    },
  };
}
