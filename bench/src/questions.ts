import assert from 'node:assert/strict';
import { Column, DataSource, Entity, Index, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import {
  historyOf,
  RowEvent,
  RowkitSubscriber,
  searchEvents,
  searchIndexes,
  searchTransactions,
  Tracked,
  withEventContext,
} from 'typeorm-rowkit';
import { countIn } from './contenders';
import type { Databases, Server } from './databases';
import { median, milliseconds, printTable, time } from './report';

const SIZES = [100_000, 1_000_000];
const CHILDREN = 20;

/** Orders and their lines on a database of their own. */
async function openShop(databases: Databases, capture: 'orm' | 'triggers', indexed: boolean): Promise<DataSource> {
  @Entity('history')
  class Event extends RowEvent {}
  if (indexed) searchIndexes(Event);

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
  const dataSource = new DataSource({
    ...(await databases.create()),
    entities: [Event, Order, Line],
    subscribers,
    synchronize: true,
  });
  await dataSource.initialize();
  if (databases.server === 'sqlite') await dataSource.query('PRAGMA synchronous = OFF');
  await dataSource.manager.insert('Order', { id: 0 });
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
      from: `(SELECT seq AS n FROM seq_${first}_to_${last}) numbers`,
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
async function fillEvents(dataSource: DataSource, server: Server, size: number): Promise<void> {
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
    await dataSource.query(`INSERT INTO history (${names.join(', ')}) SELECT ${values.join(', ')} FROM ${sql.from}`);
  }
  await dataSource.query(server === 'mariadb' ? 'ANALYZE TABLE history' : 'ANALYZE');
}

async function measureReads(databases: Databases): Promise<string[][]> {
  const dataSource = await openShop(databases, 'orm', true);
  const { manager } = dataSource;
  const ids = Array.from({ length: CHILDREN }, (_line, id) => id);
  await manager.insert(
    'Line',
    ids.map((id) => ({ id, quantity: 1, order: { id: 0 } })),
  );
  const [inserted] = await historyOf(dataSource, 'Line').events(CHILDREN - 1);
  await new Promise((resolve) => setTimeout(resolve, 5));
  await withEventContext({ actor: 'bo' }, () => manager.update('Line', ids, { quantity: 2 }));
  await manager.delete('Line', ids.slice(0, 5));

  const [orders, relations] = [historyOf(dataSource, 'Order'), ['lines']];
  const found = async (filter: object): Promise<number> => (await searchEvents(dataSource, filter)).events.length;
  const reads: [string, number, () => Promise<number>][] = [
    ['`searchEvents` by actor', 50, () => found({ actor: '7' })],
    ['`searchEvents` by entity', 50, () => found({ entity: 'Order' })],
    ['`searchEvents` by time', 50, () => found({ since: '2020-01-01 06:00', until: '2020-01-01 12:00' })],
    ['`searchTransactions`', 50, async () => (await searchTransactions(dataSource)).transactions.length],
    ['`timeline` with 20 children', 46, async () => (await orders.timeline(0, { relations })).events.length],
    [
      '`stateAt` with 20 children',
      20,
      async () => ((await orders.stateAt(0, inserted as RowEvent, { relations }))?.lines as object[]).length,
    ],
  ];
  const times = reads.map((): number[] => []);
  for (const size of SIZES) {
    await fillEvents(dataSource, databases.server, size);
    for (const [index, [name, expected, read]] of reads.entries()) {
      assert.equal(await read(), expected, name);
      times[index]?.push(await time(read));
    }
  }
  await dataSource.destroy();
  return reads.map(([name], index) => {
    const [small = NaN, large = NaN] = times[index] ?? [];
    return [name, milliseconds(small), `${milliseconds(large)}, ${(large / small).toFixed(1)}×`];
  });
}

/** The time of a write with the indexes, over that without. The two take turns on tables of 100,000 events. */
async function measureWrites(databases: Databases, capture: 'orm' | 'triggers'): Promise<string[]> {
  const shops = [await openShop(databases, capture, false), await openShop(databases, capture, true)];
  for (const shop of shops) await fillEvents(shop, databases.server, 100_000);
  const lines = (first: number, count: number): object[] =>
    Array.from({ length: count }, (_line, index) => ({ id: -first - index, quantity: 1, order: { id: 0 } }));
  const writes: [number, (shop: DataSource, index: number) => Promise<unknown>][] = [
    [400, ({ manager }, index) => manager.insert('Line', lines(1 + index, 1))],
    [400, ({ manager }, index) => manager.update('Line', -1 - index, { quantity: 2 })],
    [30, ({ manager }, index) => manager.insert('Line', lines(1000 + 500 * index, 500))],
  ];
  const cells: string[] = [];
  for (const [count, write] of writes) {
    const times = shops.map((): number[] => []);
    for (let index = 0; index < count; index++) {
      for (const [place, shop] of shops.entries()) {
        const start = performance.now();
        await write(shop, index);
        times[place]?.push(performance.now() - start);
      }
    }
    const [without = NaN, indexed = NaN] = times.map(median);
    cells.push(`${(indexed / without).toFixed(2)}×`);
  }
  for (const shop of shops) await shop.destroy();
  return [capture, ...cells];
}

export async function measureQuestions(databases: Databases, title: string): Promise<void> {
  printTable(
    `Questions on ${title}`,
    ['One page or row', '100,000 events', '1,000,000 events'],
    await measureReads(databases),
  );
  const writes = [await measureWrites(databases, 'orm'), await measureWrites(databases, 'triggers')];
  printTable(
    `The search indexes' cost on ${title}`,
    ['Capture', 'Insert one row', 'Update one row', 'Insert 500 rows'],
    writes,
  );
}
