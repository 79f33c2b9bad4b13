import type { ObjectLiteral, QueryResult, QueryRunner } from 'typeorm';
import type { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import type { SqlColumn, Tuple } from './rows';
import { InsertWithEventParts } from './with-event';

/** The SQL that reads rows out of one JSON param. */
export interface UnpackedRows {
  from: string;
  text(index: number): string;
  json(index: number): string;
}

/** Finds out which existing rows an upsert ran into. */
export interface ConflictProbe {
  rewrite(sql: string): string;
  /** Takes out of the statement's result what the rewriting has added to it. */
  restore?(result: QueryResult): void;
  /** The keys of those rows, given the keys that the statement returned and that were not known to exist. */
  hits(unexplained: readonly Tuple[]): Promise<Tuple[]>;
}

export interface ProbeTarget {
  runner: QueryRunner;
  table: string;
  keys: readonly SqlColumn[];
}

/** Inserts and upserts, and learning which rows they wrote. */
export abstract class InsertSql {
  /** Stands before `VALUES` where a generated key is given. */
  readonly overridingIdentity: string = '';
  readonly probesConflicts: boolean = true;
  /** The probe takes a new row for an old one if something has locked it since, as a foreign key to it does. */
  readonly probeMistakesLockedRows: boolean = false;

  /** The most bytes of one of an event's JSON columns. PostgreSQL's `jsonb` ends at 256 MiB. */
  get longestValue(): number {
    return 200 * 1024 * 1024;
  }

  /** Sends a long value in pieces, where a statement's size is limited, and resolves to the SQL that stands for it. */
  sendAhead?(runner: QueryRunner, name: string, text: string): Promise<string>;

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

  /** An INSERT that also inserts its rows' events: all, or else none. Each row that it returns says which in `rowkit_fit`. */
  withEvents?(parts: InsertWithEventParts): string;

  /** Makes rows of `param`, a JSON array of arrays, in order, for an INSERT that has these JSON columns. */
  unpackRows(_param: string, _json: readonly ColumnMetadata[]): UnpackedRows | undefined {
    return undefined;
  }

  /** The keys that an INSERT generated for `count` rows, where it returns nothing. */
  generatedKeys(_runner: QueryRunner, _result: QueryResult, _count: number): Promise<string[]> {
    return Promise.resolve([]);
  }

  /** Runs TypeORM's reload after an INSERT, where the driver would not find the generated key by itself. */
  aroundReload?(result: { raw: object }, reload: () => Promise<void>): Promise<void>;

  /** Whether no other writer gets a key between those of an insert from a SELECT. */
  reservesKeys?(runner: QueryRunner): Promise<boolean>;

  /** `undefined` where the database cannot say. */
  probeConflicts(_target: ProbeTarget): Promise<ConflictProbe | undefined> {
    return Promise.resolve(undefined);
  }
}
