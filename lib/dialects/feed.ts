/** What the change feed needs of a database. */
export interface FeedSql {
  /** The database's clock, in whole milliseconds since 1970. Leases go by it, so that the clocks of the app's machines need not agree. */
  readonly now: string;
  /** The type of a text column of any length. */
  readonly longText: 'text' | 'longtext';
  /** Set where a time is stored and compared as text. */
  readonly timesAreText?: true;
  /** An INSERT that does nothing if its primary key is taken. */
  insertIfAbsent(insert: string, key: string): string;
  /** The first statement of a transaction that must see what others commit while it waits for a lock. */
  readonly seeLatest?: string;
  /** Makes the server drop the connection if its transaction stays idle this long, so that a frozen process lets go of its locks. */
  limitIdleTime?(milliseconds: number): { start: string; end?: string };
}

export const insertOrNothing = (insert: string, key: string): string => `${insert} ON CONFLICT (${key}) DO NOTHING`;
