import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import type { DataSource, DataSourceOptions } from 'typeorm';
import { feedOf } from 'typeorm-rowkit';
import type { Databases } from './databases';
import { MILLION, runJob, timeJob, WRITTEN } from './million';
import { median, milliseconds, printTable } from './report';
import { connectShop, fillEvents, type ShopOptions } from './shop';

const ROUNDS = 21;
const WRITES = 200;
const POLLS = 200;

async function timed(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

async function emptyShop(databases: Databases, options: ShopOptions): Promise<[DataSource, DataSourceOptions]> {
  const connection = await databases.create();
  return [await connectShop({ ...connection, synchronize: true }, options), connection];
}

/** Single inserts, taking turns between a shop with a feed and one without. */
async function writeCost(databases: Databases, capture: ShopOptions['capture']): Promise<string> {
  const shops = [await emptyShop(databases, { capture }), await emptyShop(databases, { capture, feed: true })];
  const ratios: number[] = [];
  for (let round = -3, id = 0; round < ROUNDS; round++) {
    const times = [0, 0];
    for (const index of round % 2 ? [0, 1] : [1, 0])
      times[index] = await timed(async () => {
        for (let turn = 0; turn < WRITES; turn++)
          await shops[index]?.[0].manager.insert('line', { id: ++id, quantity: 1 });
      });
    if (round >= 0) ratios.push(Number(times[1]) / Number(times[0]));
  }
  for (const [dataSource] of shops) await dataSource.destroy();
  return `${median(ratios).toFixed(2)}×`;
}

async function drainRate(databases: Databases): Promise<string> {
  const options = { capture: 'triggers', feed: true } as const;
  const [dataSource, connection] = await emptyShop(databases, options);
  await dataSource.destroy();
  const rates: number[] = [];
  for (const job of ['fill', 'drain'] as const)
    rates.push(Math.round((1000 * WRITTEN) / (await runJob(job, connection, options, WRITTEN)).milliseconds));
  const [fill = 0, drain = 0] = rates;
  return `${fill} and ${drain} a second: ${(drain / fill).toFixed(1)}×`;
}

/** The longest that a write waits while another connection runs the migration. */
async function longestWait(
  writer: DataSource,
  migrate: () => Promise<void>,
  firstId: number,
): Promise<[string, number]> {
  const progress = { isDone: false, longest: 0, written: 0 };
  const migration = migrate().finally(() => (progress.isDone = true));
  while (!progress.isDone) {
    const took = await timed(() => writer.manager.insert('line', { id: firstId + progress.written++, quantity: 1 }));
    progress.longest = Math.max(progress.longest, took);
    await sleep(5);
  }
  await migration;
  return [milliseconds(progress.longest), progress.written];
}

async function measureLarge(databases: Databases): Promise<string[][]> {
  const { server } = databases;
  const [old, connection] = await emptyShop(databases, {});
  await fillEvents(old, server, MILLION);
  const next = await connectShop(connection, { feed: true });
  const { upQueries, downQueries } = await next.driver.createSchemaBuilder().log();
  const run = async (queries: typeof upQueries, edit = (sql: string): string => sql): Promise<void> => {
    for (const { query } of queries) await next.query(edit(query));
  };
  const rows: string[][] = [];
  let total = MILLION;
  const migrations = {
    'The longest write during the generated migration': () => run(upQueries),
    ...(server === 'postgres' && {
      'The same, with `CONCURRENTLY`': async () => {
        await run(downQueries.toReversed());
        await run(upQueries, (sql) => sql.replace('CREATE INDEX', '$& CONCURRENTLY'));
      },
    }),
  };
  if (server === 'sqlite') await run(upQueries);
  for (const [title, migrate] of server === 'sqlite' ? [] : Object.entries(migrations)) {
    const [wait, written] = await longestWait(old, migrate, 2 * total);
    total += written;
    rows.push([title, wait]);
  }
  await old.destroy();
  rows.push(['A new consumer catches up on them', await timeJob('drain', connection, { feed: true }, total)]);
  // Autovacuum does this within a minute of so many updates.
  if (server === 'postgres') await next.query('VACUUM history');
  const feed = feedOf(next, 'history');
  const polls: number[] = [];
  for (let poll = 0; poll < POLLS; poll++)
    polls.push(await timed(async () => assert.equal((await feed.status()).position, total)));
  rows.push(["An idle consumer's query", milliseconds(median(polls))]);
  await next.destroy();
  return rows;
}

export async function measureFeed(databases: Databases, title: string): Promise<void> {
  const rows = [
    ['A write with a feed, over one without: triggers', await writeCost(databases, 'triggers')],
    ["The same under `'orm'`", await writeCost(databases, 'orm')],
    ['Eight writers fill, and one consumer drains', await drainRate(databases)],
  ];
  printTable(title, ['', ''], [...rows, ['**On a million events**', ''], ...(await measureLarge(databases))]);
}

export async function measureSeal(databases: Databases, title: string): Promise<void> {
  const options = { feed: true, sealed: true };
  const [dataSource, connection] = await emptyShop(databases, options);
  await fillEvents(dataSource, databases.server, MILLION);
  const rows = [
    ['`digest` numbers and seals them', await timeJob('seal', connection, options, MILLION)],
    ['`verifySeal`', await timeJob('verify', connection, options, MILLION)],
  ];
  const [size] = await dataSource.query<{ bytes: unknown }[]>('SELECT AVG(LENGTH(seal)) AS bytes FROM history');
  await dataSource.destroy();
  rows.push(['The seal of an event with three values and an actor', `${Number(size?.bytes)} bytes`]);
  printTable(title, ['A million events', 'Time, and peak memory'], rows);
}
