import type { ColumnType, DataSource, ObjectLiteral, QueryResult, QueryRunner } from 'typeorm';
import { localWall, sqlTime } from '../support/time';
import type { ColumnMetadata } from '../typeorm/internals';
import type { Encoded } from '../values/encoded';
import { kindOf, type Kind } from '../values/kinds';
import type { Params } from './params';

/** The params that stand for one row's values of some columns. */
export type Tuple = readonly unknown[];

export interface SqlColumn {
  /** The escaped name. */
  sql: string;
  kind: Kind;
}

/** `change` is the lock of an UPDATE that leaves the keys alone; `remove` that of a DELETE; `try` skips locked rows. */
export type Lock = 'none' | 'change' | 'remove' | 'try';

export interface ColumnShape {
  type: ColumnType;
  length?: string;
  precision?: number;
  charset?: string;
  collation?: string;
}

export interface ColumnTypes {
  eventId: ColumnShape;
  instant: ColumnShape;
  wallTime: ColumnShape;
  json: ColumnShape;
  uuid: ColumnShape;
  /** Text that compares byte for byte. */
  exactText: ColumnShape;
}

/** Finds out which existing rows an upsert ran into. */
export interface ConflictProbe {
  rewrite(sql: string): string;
  /** The keys of those rows, given the keys that the statement returned and that were not known to exist. */
  hits(unexplained: readonly Tuple[]): Promise<Tuple[]>;
}

export interface ProbeTarget {
  runner: QueryRunner;
  table: string;
  keys: readonly SqlColumn[];
}

/** All that differs between databases. The defaults are the ordinary case; each database overrides its quirks. */
export abstract class Dialect {
  abstract readonly types: ColumnTypes;
  /** All callers share one connection, so they must take turns. */
  readonly sharesConnection: boolean = false;
  /** Values are rounded and converted to the column's declared type. */
  readonly enforcesTypes: boolean = true;
  /** A locking read locks the gaps between index entries, and its subqueries read an older snapshot. */
  readonly locksGaps: boolean = false;
  /** An upsert conflicts on any unique key, whichever one it names. */
  readonly conflictsOnAnyKey: boolean = false;
  /** Each assignment of an UPDATE sees those before it. */
  readonly assignsInOrder: boolean = false;
  /** One upsert may write the same row twice. */
  readonly upsertsRowTwice: boolean = true;
  /** `clear()` is a TRUNCATE, which refuses to cascade unless told to. */
  readonly truncates: boolean = true;
  /** An UPDATE can return rows. */
  readonly updateReturns: boolean = false;
  /** A param takes its type from the expression around it. */
  readonly typesParams: boolean = false;
  /** An index can cover only the rows that meet a condition. */
  readonly hasPartialIndices: boolean = true;
  /** The most keys that one UPDATE or DELETE may list. */
  readonly keysPerStatement: number = Infinity;
  /** Stands before `VALUES` where a generated key is given. */
  readonly overridingIdentity: string = '';

  constructor(protected readonly dataSource: DataSource) {}

  /** Learns what it needs from the server at start-up. */
  inspect(): Promise<void> {
    return Promise.resolve();
  }

  get defaultSchema(): string | undefined {
    return this.dataSource.driver.schema ?? this.dataSource.driver.database;
  }

  escape(name: string): string {
    return this.dataSource.driver.escape(name);
  }

  /** The form in which two spellings of one table's name are equal. */
  foldName(name: string): string {
    return name;
  }

  /** The placeholder of the positional param at `index`, from 0. */
  placeholder(index: number): string {
    return this.dataSource.driver.createParameter('', index);
  }

  // Reading and writing values

  kindOf(column: ColumnMetadata): Kind {
    return kindOf(column);
  }

  isSpatial(column: ColumnMetadata): boolean {
    return this.dataSource.driver.spatialTypes.includes(column.type);
  }

  abstract asText(expression: string): string;

  /** Reads `expression`, a value of `column`, in a form that does not depend on the driver's settings. */
  abstract select(column: ColumnMetadata, expression: string): string;

  /** The placeholder for a value that is to be stored. */
  param(value: unknown, params: Pick<Params, 'add'>): string {
    return params.add(value);
  }

  /** Wraps the placeholder of a value for `column`. */
  abstract write(column: ColumnMetadata, placeholder: string): string;

  /** Converts `expression` as storing it in `column` would. */
  abstract coerce(column: ColumnMetadata, expression: string): string;

  /** Whether only the database can tell how the column will store a given value. */
  normalizes(_column: ColumnMetadata): boolean {
    return false;
  }

  /** The rough size of a value in bytes. */
  abstract sizeOf(column: SqlColumn): string;

  /** Whether the driver hands back the column's JSON already parsed. */
  parsesJson(_column: ColumnMetadata): boolean {
    return false;
  }

  /** The deepest nesting that the column takes, and whether it takes NUL and lone surrogates. */
  jsonLimits(_column: ColumnMetadata): { depth: number; anyText: boolean } {
    return { depth: Infinity, anyText: true };
  }

  /** A bigint or decimal as the driver would have loaded it. */
  loadedNumber(_column: ColumnMetadata, text: string): unknown {
    return text;
  }

  scaleOf(column: ColumnMetadata): number | undefined {
    return column.scale ?? (column.precision ? 0 : undefined);
  }

  /** Text for a column's default, which TypeORM puts between quotes as it is. */
  escapeDefault(text: string): string {
    return text.replaceAll("'", "''");
  }

  /** The length of a text column that declares none; `undefined` for no limit. */
  defaultLength(_column: ColumnMetadata): number | undefined {
    return undefined;
  }

  /** Text as the column will hand it back. */
  storedText(_column: ColumnMetadata, text: string): string {
    return text;
  }

  /** What the driver would have loaded, for a value that is encoded as plain JSON. */
  revive(_column: ColumnMetadata, json: unknown): unknown {
    return json;
  }

  /** The param for an encoded value of a type that TypeORM can load but not write back. */
  rebind(_column: ColumnMetadata, _encoded: Encoded): unknown {
    return undefined;
  }

  // Time

  /** The present moment to the millisecond, as UTC where the column has no zone. */
  abstract now(column: ColumnMetadata): string;

  /** A default that means the present moment, in the form in which the database reports it back. */
  nowDefault(_column: ColumnMetadata, sql: string): string {
    return sql;
  }

  abstract timePrecision(column: ColumnMetadata): { digits: number; round: boolean };

  /** Whether the column holds an instant by itself, and not a reading of some clock. */
  isZoned(_column: ColumnMetadata): boolean {
    return false;
  }

  /** Reads a date or time column without the driver's time zone getting involved. */
  abstract selectTime(column: ColumnMetadata, expression: string): string;

  /** The instant in what `selectTime` gave for a zoned column; NaN if there is none. */
  readZoned(raw: unknown): number {
    return Number(raw);
  }

  /** The param that stores an instant in a zoned column. */
  zonedParam(milliseconds: number): unknown {
    return `${sqlTime(milliseconds).replace(/\.000$/, '')}+00`;
  }

  /** The clock reading behind a Date that the driver made from a zoneless column. */
  wallOf(date: Date): number {
    return localWall(date);
  }

  // Finding and locking rows

  abstract lock(lock: Lock): string;

  /** Follows the table's name where rows are picked through this index, or without one by primary key. */
  indexHint(_table: string, _index?: string): string {
    return '';
  }

  /** A statement that takes the write lock before a transaction's first read, where reading first could not wait for it. */
  claim(_table: string): string | undefined {
    return undefined;
  }

  /** A condition for the rows whose `columns` equal one of `tuples`. */
  matches(columns: readonly SqlColumn[], tuples: readonly Tuple[], params: Params): string {
    const [only] = tuples;
    if (!only) return '1 = 0';
    return tuples.length === 1 ? this.equals(columns, only, params) : this.matchesMany(columns, tuples, params);
  }

  protected equals(columns: readonly SqlColumn[], tuple: Tuple, params: Params): string {
    return columns.map((column, index) => `${column.sql} = ${params.add(tuple[index])}`).join(' AND ');
  }

  protected abstract matchesMany(columns: readonly SqlColumn[], tuples: readonly Tuple[], params: Params): string;

  /** The clause that makes one read lock rows in the order of `tuples`; `undefined` if it takes a read for each. */
  abstract lockOrder(columns: readonly SqlColumn[], tuples: readonly Tuple[], params: Params): string | undefined;

  // Inserts

  /** Stands in a VALUES list for a column that is given nothing. */
  defaultValue(_column: ColumnMetadata): string {
    return 'DEFAULT';
  }

  /** What an INSERT can be made to return, given whether TypeORM's own statement returns anything. */
  abstract insertReturns(returnsAlready: boolean): 'row' | 'key' | 'nothing';

  /** Runs an INSERT with `RETURNING` added for us, and gives the result as TypeORM would have had it. */
  async runReturningInsert(
    run: (rewrite: (sql: string) => string) => Promise<QueryResult>,
    _onlyUpdates: boolean,
  ): Promise<{ result: QueryResult; rows: ObjectLiteral[] }> {
    const result = await run((sql) => sql);
    return { result, rows: result.records as ObjectLiteral[] };
  }

  /** A FROM item with a jsonb array `item` for each member of the JSON array `param`, in order; `undefined` if unknown. */
  unpackRows(_param: string): string | undefined {
    return undefined;
  }

  /** The keys that an INSERT generated for `count` rows, where it returns nothing. */
  generatedKeys(_runner: QueryRunner, _result: QueryResult, _count: number): Promise<string[]> {
    return Promise.resolve([]);
  }

  /** `undefined` where the database cannot say. */
  probeConflicts(_target: ProbeTarget): Promise<ConflictProbe | undefined> {
    return Promise.resolve(undefined);
  }

  /** One result for a statement that was run in parts. */
  abstract mergeRaw(parts: readonly QueryResult[], merged: QueryResult): unknown;

  // Transactions and errors

  /** Whether a transaction in which a statement failed can still commit. */
  abstract isTransactionAlive(runner: QueryRunner): Promise<boolean>;

  /** Other SQL to try, if `sql` failed only because of something that we added to it. */
  recover(_error: ObjectLiteral, _sql: string): string | undefined {
    return undefined;
  }

  /** Whether the driver's error is a foreign-key or uniqueness violation. */
  abstract isConstraintError(error: ObjectLiteral): boolean;
}
