import type { ObjectLiteral } from 'typeorm';
import type { Kind } from '../values/kinds';
import type { Params } from './params';
import type { UpdateWithEventParts } from './with-event';

/** The params that stand for one row's values of some columns. */
export type Tuple = readonly unknown[];

export interface SqlColumn {
  /** The escaped name. */
  sql: string;
  kind: Kind;
  isArray?: boolean;
}

/** `change` is the lock of an UPDATE that leaves the keys alone; `remove` that of a DELETE; `try` skips locked rows; `share` only sees the latest. */
export type Lock = 'none' | 'share' | 'change' | 'remove' | 'try';

export interface UpdateParts {
  /** The UPDATE up to its condition. */
  head: string;
  table: string;
  /** With its keyword. */
  where: string;
  /** The key's columns, unless the condition is only on the key. */
  keys?: string[];
  /** The select lists of the old and the new row. */
  old: { sql: string; aliases: string[] };
  fresh: string;
}

/** Finding and locking rows. */
export abstract class RowSql {
  /** Opens a transaction that is going to write. */
  readonly begin: string = 'START TRANSACTION';

  /** Stands in the place of the limit, in a read of all the rows that a condition picks. */
  readonly noLimit: string = '';

  abstract lock(lock: Lock): string;

  /** Makes the subqueries in a part of a SELECT read as they would in a write, where they do not by themselves. */
  lockSubqueries?(sql: string): string;

  /** Follows the table's name where rows are picked through this index, or without one by primary key. */
  indexHint(_table: string, _index?: string): string {
    return '';
  }

  /** A statement that takes the write lock before a transaction's first read, where reading first could not wait for it. */
  writeLock(_table: string): string | undefined {
    return undefined;
  }

  /** The start of a DELETE that picks its rows by primary key, and returns nothing. */
  deleteByKey(table: string): string {
    return `DELETE FROM ${table}`;
  }

  /** One statement that locks a row, updates it, and returns both its old and its new values. */
  updateReturningOld?(parts: UpdateParts): string;

  /** One statement that also inserts the row's event. Each row that it returns has `rowkit_row_id`, which is null if there was no event. */
  updateWithEvent?(parts: UpdateWithEventParts): string;

  /**
   * One statement that runs the SELECT `before` and, if that finds just one row, `update` and the SELECT `after`. It answers
   * with a list of rows for each SELECT, and `after` can count the updated rows with `ROW_COUNT()`.
   */
  get updateBetweenReads(): ((before: string, update: string, after: string) => string) | undefined {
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

  protected equalsAny(columns: readonly SqlColumn[], tuples: readonly Tuple[], params: Params): string {
    return `(${tuples.map((tuple) => this.equals(columns, tuple, params)).join(' OR ')})`;
  }

  protected abstract matchesMany(columns: readonly SqlColumn[], tuples: readonly Tuple[], params: Params): string;

  /** The clause that makes one read lock rows in the order of `tuples`; `undefined` if it takes a read for each. */
  abstract lockOrder(columns: readonly SqlColumn[], tuples: readonly Tuple[], params: Params): string | undefined;

  /** Stands after the keyword of a SELECT that sorts, with a space before it. */
  get sortHint(): string {
    return '';
  }

  /** Other SQL to try, if `sql` failed only because of something that we added to it. */
  recover(_error: ObjectLiteral, _sql: string): string | undefined {
    return undefined;
  }
}
