import { insertOrNothing, type FeedSql } from '../feed';

export const sqliteFeed: FeedSql = {
  now: `CAST(round((julianday('now') - 2440587.5) * 86400000) AS INTEGER)`,
  timesAreText: true,
  longText: 'text',
  insertIfAbsent: insertOrNothing,
};
