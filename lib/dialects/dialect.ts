// dialects/ holds all that differs between databases, in a folder for each. Its rule: other code asks for a trait or for SQL,
// and only patches/drivers.ts asks which driver it is on.
import type { Catalog } from './catalog';
import type { ColumnTypes } from './column-types';
import type { ExactSql } from './exact';
import type { InsertSql } from './inserts';
import type { Names } from './names';
import type { Results } from './results';
import type { RowSql } from './rows';
import type { SearchSql } from './search';
import { SqlText } from './sql-text/sql-text';
import type { TimeSql } from './time';
import type { Traits } from './traits';
import { TriggerDialect } from './triggers/trigger-dialect';
import type { ValueSql } from './values';
import type { FeedSql } from './feed';

/** All that differs between databases, by concern. Each database has a folder that overrides what it must. */
export interface Dialect {
  /** Which server it is, for the patches that mend one of TypeORM's drivers. Only MySQL's family needs to be told apart. */
  readonly server?: 'mysql' | 'mariadb';
  readonly traits: Traits;
  readonly types: ColumnTypes;
  readonly names: Names;
  readonly values: ValueSql;
  readonly exact: ExactSql;
  readonly time: TimeSql;
  readonly rows: RowSql;
  readonly inserts: InsertSql;
  readonly feed: FeedSql;
  readonly search: SearchSql;
  readonly results: Results;
  readonly catalog: Catalog;
  /** Makes the app's SQL ready for questions. */
  read(sql: string): SqlText;
  /** What trigger capture needs. */
  triggers(): TriggerDialect;
  /** Learns what it needs from the server at start-up. */
  inspect?(): Promise<void>;
}
