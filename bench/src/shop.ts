// Orders and their lines, and an event table of any size for them.
import {
  Column,
  DataSource,
  Entity,
  Index,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  type DataSourceOptions,
} from 'typeorm';
import { changeFeed, RowEvent, RowkitSubscriber, searchIndexes, Tracked } from 'typeorm-rowkit';
import { countIn } from './contenders';
import type { Server } from './databases';

export const CHILDREN = 20;
const PLACES = [0, 1, 2, 3, 4];

export interface ShopOptions {
  capture?: 'orm' | 'triggers';
  indexed?: boolean;
  feed?: boolean;
  sealed?: boolean;
}

export async function connectShop(
  connection: DataSourceOptions,
  { capture, indexed, feed, sealed }: ShopOptions,
): Promise<DataSource> {
  @Entity('history')
  class Event extends RowEvent {}
  if (indexed) searchIndexes(Event);
  if (feed) changeFeed(Event, { sealed });

  @Entity('orders')
  @Tracked(() => Event, { capture })
  class Order {
    @PrimaryColumn('int') id!: number;
    @OneToMany(() => Line, (line) => line.order) lines!: object[];
  }

  @Entity('line')
  @Tracked(() => Event, { capture })
  class Line {
    @PrimaryColumn('int') id!: number;
    @Column('int') quantity!: number;
    @Index() @ManyToOne(() => Order, (order) => order.lines) order!: object;
  }

  const subscribers = [RowkitSubscriber.with({ actor: () => 'ann' })];
  const dataSource = await new DataSource({ ...connection, entities: [Event, Order, Line], subscribers }).initialize();
  if (connection.type === 'better-sqlite3') await dataSource.query('PRAGMA synchronous = OFF');
  return dataSource;
}

/** The numbers from `first` to `last` as `n`, and SQL for a time, a transaction id and JSON made of them. */
function generator(
  server: Server,
  first: number,
  last: number,
): Record<'from' | 'time' | 'id' | 'line' | 'transaction', string> {
  const line = (text: (...parts: string[]) => string): string =>
    text(`'{"id":'`, 'n', `',"quantity":1,"order.id":'`, `(n - n % ${CHILDREN})`, `'}'`);
  // MySQL has no table of numbers. This one is long enough for a round of `fillEvents`.
  const digits = PLACES.map(
    (place) =>
      `(SELECT 0 AS d${[1, 2, 3, 4, 5, 6, 7, 8, 9].map((digit) => ` UNION SELECT ${digit}`).join('')}) d${place}`,
  ).join(', ');
  const piped = line((...parts) => parts.join(' || '));
  return {
    postgres: {
      from: `generate_series(${first}, ${last}) AS n`,
      time: `timestamptz '2020-01-01 00:00Z' + n * interval '1 second'`,
      id: 'CAST(n AS text)',
      line: `CAST(${piped} AS jsonb)`,
      transaction: 'CAST(md5(CAST(n - n % 4 AS text)) AS uuid)',
    },
    mariadb: {
      from: `(SELECT ${first} + ${PLACES.map((place) => `d${place}.d * ${10 ** place}`).join(' + ')} AS n FROM ${digits} HAVING n <= ${last}) numbers`,
      time: `'2020-01-01' + INTERVAL n SECOND`,
      id: 'n',
      line: line((...parts) => `CONCAT(${parts.join(', ')})`),
      transaction: `CONCAT(LPAD(n - n % 4, 8, '0'), '-0000-0000-0000-000000000000')`,
    },
    sqlite: {
      from: `(WITH RECURSIVE numbers(n) AS (SELECT ${first} UNION ALL SELECT n + 1 FROM numbers WHERE n < ${last}) SELECT n FROM numbers)`,
      time: `strftime('%Y-%m-%d %H:%M:%f', '2020-01-01', '+' || n || ' seconds')`,
      id: 'n',
      line: piped,
      transaction: `printf('%08d-0000-0000-0000-000000000000', n - n % 4)`,
    },
  }[server];
}

/** Other rows' events, a second apart and four to a transaction. One in ten is an order's, and there are 100 actors. */
export async function fillEvents(dataSource: DataSource, server: Server, size: number): Promise<void> {
  const names = ['entity', 'rowId', 'event', 'triggeredOn', 'details', 'actor', 'transactionId'].map((name) =>
    dataSource.driver.escape(name),
  );
  for (let have = await countIn(dataSource, 'history'); have < size; have += 50_000) {
    const sql = generator(server, 1000 + have, 999 + Math.min(size, have + 50_000));
    const actor = `CAST(n % 100 AS ${server === 'mariadb' ? 'char' : 'text'})`;
    const values = [
      `CASE WHEN n % 10 = 0 THEN 'orders' ELSE 'line' END`,
      sql.id,
      `'insert'`,
      sql.time,
      sql.line,
      actor,
      sql.transaction,
    ];
    await dataSource.query(
      `INSERT INTO history (${names.join(', ')}) SELECT ${values.join(', ')} FROM ${sql.from} ORDER BY n`,
    );
  }
  await dataSource.query(server === 'mariadb' ? 'ANALYZE TABLE history' : 'ANALYZE');
}
