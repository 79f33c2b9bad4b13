import type { FeedSql } from '../feed';

/** A locking read always sees the latest rows here, and the snapshot begins only with the first plain read. */
export const mysqlFeed: FeedSql = {
  now: `(TIMESTAMPDIFF(MICROSECOND, TIMESTAMP '1970-01-01 00:00:00', UTC_TIMESTAMP(3)) DIV 1000)`,
  longText: 'longtext',
  insertIfAbsent: (insert, key) => `${insert} ON DUPLICATE KEY UPDATE ${key} = ${key}`,
  limitIdleTime: (milliseconds) => ({
    start: `SET @rowkit_wait = @@session.wait_timeout, @@session.wait_timeout = ${Math.ceil(milliseconds / 1000)}`,
    end: 'SET @@session.wait_timeout = @rowkit_wait',
  }),
};
