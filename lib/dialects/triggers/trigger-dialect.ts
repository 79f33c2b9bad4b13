// dialects/triggers/ has what the three databases' triggers share. Its rule: a trigger writes the very event that the library would.
import type { ObjectLiteral, QueryRunner } from 'typeorm';
import type { TriggerExpressions } from './expressions';
import type { ContextTransport } from './context';
import type { InstalledObject, SqlTable, TableProgram, WantedObject } from './program';

/** Making triggers, and finding those that a database has. */
export interface TriggerCatalog {
  /** Whether a foreign key's action fires the triggers of the table that it changes. */
  readonly firesOnCascade: boolean;
  /** Whether a change to any table needs all triggers out of the way. */
  readonly blocksSchemaChanges: boolean;
  objectsFor(programs: readonly TableProgram[]): WantedObject[];
  /** Leaves out what the statements of several objects would repeat. */
  joined?(statements: readonly string[]): string[];
  /** Ours on these tables, and, where triggers keep their names when their table is renamed, those on other tables. */
  installed(runner: QueryRunner, tables: readonly SqlTable[]): Promise<InstalledObject[]>;
  /** Those of the tables whose triggers the role may not see. */
  hiddenOn?(runner: QueryRunner, tables: readonly SqlTable[]): Promise<SqlTable[]>;
  /** Whether a statement failed because one of our triggers no longer fits its tables. `error` is the driver's. */
  isOutdatedError?(runner: QueryRunner, error: ObjectLiteral): Promise<boolean>;
}

/** All that trigger capture needs of one database. */
export interface TriggerDialect {
  expressions: TriggerExpressions;
  catalog: TriggerCatalog;
  transport: ContextTransport;
}
