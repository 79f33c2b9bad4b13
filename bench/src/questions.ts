import assert from 'node:assert/strict';
import type { DataSource } from 'typeorm';
import { historyOf, searchEvents, searchTransactions, withEventContext, type RowEvent } from 'typeorm-rowkit';
import type { Databases } from './databases';
import { median, milliseconds, printTable, time } from './report';
import { CHILDREN, connectShop, fillEvents } from './shop';

const SIZES = [100_000, 1_000_000];

/** The shop on a database of its own, with one order. */
async function openShop(databases: Databases, capture: 'orm' | 'triggers', indexed: boolean): Promise<DataSource> {
  const dataSource = await connectShop({ ...(await databases.create()), synchronize: true }, { capture, indexed });
  await dataSource.manager.insert('Order', { id: 0 });
  return dataSource;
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
