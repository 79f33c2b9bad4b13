/** How a database behaves, where code outside `dialects/` must choose a strategy by it. */
export interface Traits {
  /** All callers share one connection, so every write and transaction takes the connection lock. */
  readonly sharesOneConnection: boolean;
  /** A SAVEPOINT outside a transaction opens one, which its RELEASE commits. */
  readonly savepointBeginsTransaction: boolean;
  /** A statement evaluates its VALUES and checks foreign keys row by row, and not at its start and its end. */
  readonly worksRowByRow: boolean;
  /** BEGIN, a definition, LOCK TABLES and their like first commit the transaction that is open. */
  readonly commitsImplicitly: boolean;
  /** Values are rounded and converted to the column's declared type. */
  readonly enforcesColumnTypes: boolean;
  /** A locking read that finds no row locks the gap where it would be. */
  readonly locksGaps: boolean;
  /** A plain read shows the transaction's snapshot, while a write or a locking read sees the latest rows. */
  readonly readsLagBehindWrites: boolean;
  /** Each assignment of an UPDATE sees those before it. */
  readonly assignsLeftToRight: boolean;
  /** A param takes its type from the expression around it, and is text where that has none. */
  readonly infersParamTypes: boolean;
  /** `clear()` is a TRUNCATE, which refuses to cascade unless told to. */
  readonly clearsByTruncate: boolean;
  /** An upsert names the unique key that it may conflict on. Otherwise it conflicts on any. */
  readonly supportsConflictTarget: boolean;
  /** One upsert may write the same row twice. */
  readonly supportsUpsertingRowTwice: boolean;
  /** An UPDATE can return rows as they are after its triggers have changed them. */
  readonly supportsUpdateReturning: boolean;
  /** An index can cover only the rows that meet a condition. */
  readonly supportsPartialIndices: boolean;
  /** `clear()` takes `cascade`. */
  readonly supportsClearCascade: boolean;
  /** The JSON type may keep an object's keys in an order of its own. */
  readonly sortsJsonKeys: boolean;
  /** The JSON type may change the last digit of a double (bugs.mysql.com/116160). */
  readonly roundsJsonNumbers: boolean;
  /** A sort holds its rows' JSON, and fails once that outgrows its memory (bugs.mysql.com/103225). */
  readonly sortsWholeRows: boolean;
  /** Text compares without regard to letter case, unless a collation says otherwise. */
  readonly ignoresCase: boolean;
  /** The most keys that one UPDATE or DELETE may list. */
  readonly maxKeysPerStatement: number;
}
