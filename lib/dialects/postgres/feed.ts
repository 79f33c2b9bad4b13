import { insertOrNothing, type FeedSql } from '../feed';

export const postgresFeed: FeedSql = {
  now: 'CAST(extract(epoch FROM clock_timestamp()) * 1000 AS bigint)',
  longText: 'text',
  insertIfAbsent: insertOrNothing,
  seeLatest: 'SET TRANSACTION ISOLATION LEVEL READ COMMITTED',
  limitIdleTime: (milliseconds) => ({
    start: `SET LOCAL idle_in_transaction_session_timeout = ${Math.ceil(milliseconds)}`,
  }),
};
