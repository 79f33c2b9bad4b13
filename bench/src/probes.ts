import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { DataSource, EntitySchema } from 'typeorm';
import type * as Rowkit from 'typeorm-rowkit';
import { countIn, load, Person, values } from './contenders';
import { time } from './report';

const rowkit = (): typeof Rowkit => load('typeorm-rowkit') as typeof Rowkit;

/** Gives a new row `size` events through ordinary updates, and resolves to its id. */
async function rowWithEvents(dataSource: DataSource, size: number): Promise<number> {
  const { id } = await dataSource.manager.save(Person, values(0));
  for (let score = 1; score < size; score++) await dataSource.manager.update(Person, id, { score });
  return id;
}

/** The time of `stateAt` around the middle of histories of these lengths. */
export async function timeLongHistory(
  dataSource: DataSource,
  sizes: readonly number[],
  addsCheckpoints: boolean,
): Promise<number[]> {
  const history = rowkit().historyOf(dataSource, Person);
  const times: number[] = [];
  for (const size of sizes) {
    const id = await rowWithEvents(dataSource, size);
    if (addsCheckpoints) await history.rebuildCheckpoints({ onlyMissing: true });
    if (dataSource.options.type === 'postgres') await dataSource.query('ANALYZE');
    const middle = await history.events(id, { skip: size / 2 - 16, take: 32 });
    assert.equal((await history.stateAt(id, middle[16] as Rowkit.RowEvent))?.score, size / 2);
    times.push(await time((index) => history.stateAt(id, middle[index % middle.length]?.triggeredOn ?? '')));
  }
  return times;
}

type Statement = [string, unknown[] | undefined];

/** Fails unless the database reads each statement's events through an index on their row. */
async function checkPlans(dataSource: DataSource, statements: readonly Statement[]): Promise<void> {
  const indices = dataSource
    .getMetadata('history')
    .indices.filter(({ columns }) => columns.length > 1)
    .map(({ name }) => name);
  assert.ok(statements.length > 0);
  for (const [sql, params] of statements) {
    const plan = await dataSource.query<Record<string, unknown>[]>(
      `EXPLAIN ${dataSource.options.type === 'better-sqlite3' ? 'QUERY PLAN ' : ''}${sql}`,
      params,
    );
    const chosen = JSON.stringify(plan.map((step) => step.key ?? step.detail ?? step['QUERY PLAN']));
    assert.ok(
      indices.some((name) => chosen.includes(name)),
      `${sql} is planned as ${chosen}`,
    );
  }
}

/** The times of `stateAt` and `events` for one row of 20 events, as other rows' events fill the table. */
export async function timeLargeEventTable(
  dataSource: DataSource,
  sizes: readonly number[],
  capture: (list?: Statement[]) => void,
): Promise<{ stateAt: number; events: number }[]> {
  const history = rowkit().historyOf(dataSource, Person);
  const id = await rowWithEvents(dataSource, 20);
  const [rowId, ...others] = ['rowId', 'entity', 'event', 'triggeredOn', 'details', 'previous', 'transactionId'].map(
    (name) => dataSource.driver.escape(name),
  );
  const results = [];
  for (const size of sizes) {
    for (let have = await countIn(dataSource, 'history'); have < size; have = await countIn(dataSource, 'history')) {
      const otherRow = dataSource.options.type === 'mariadb' ? 'id DIV 10 + 1000' : 'CAST(id / 10 + 1000 AS text)';
      await dataSource.query(
        `INSERT INTO history (${rowId}, ${others.join()}) SELECT ${otherRow}, ${others.join()} FROM history LIMIT ${Math.min(have, size - have)}`,
      );
    }
    await dataSource.query(dataSource.options.type === 'mariadb' ? 'ANALYZE TABLE history' : 'ANALYZE');
    const statements: Statement[] = [];
    capture(statements);
    assert.deepEqual([(await history.stateAt(id, new Date()))?.score, (await history.events(id)).length], [19, 20]);
    capture();
    await checkPlans(dataSource, statements);
    results.push({
      stateAt: await time(() => history.stateAt(id, new Date())),
      events: await time(() => history.events(id)),
    });
  }
  return results;
}

/** How much storing a file of this size, and reading it back, adds to the process's peak memory, in MB. */
export async function storeLargeFile(bytes: number): Promise<number> {
  const { fsColumn, RowkitSubscriber, StoredFile } = rowkit();
  const path = mkdtempSync(join(tmpdir(), 'rowkit-bench-'));
  const Upload = new EntitySchema<{ id: number; file: Rowkit.StoredFile }>({
    name: 'Upload',
    columns: { id: { type: Number, primary: true }, file: fsColumn({ path }) },
  });
  const { manager } = await new DataSource({
    type: 'better-sqlite3',
    database: ':memory:',
    entities: [Upload],
    subscribers: [RowkitSubscriber],
    synchronize: true,
  }).initialize();
  const content = function* (): Generator<Buffer> {
    for (let sent = 0; sent < bytes; sent += 65_536) yield Buffer.alloc(65_536, 1);
  };
  try {
    const before = process.memoryUsage().rss;
    const { file } = await manager.save(Upload, { id: 1, file: StoredFile.from(Readable.from(content())) });
    let read = 0;
    for await (const chunk of file.stream()) read += (chunk as Buffer).length;
    assert.equal(read, bytes);
    return (process.resourceUsage().maxRSS * 1024 - before) / 1024 ** 2;
  } finally {
    rmSync(path, { recursive: true });
  }
}

/** The times of `verify` and `prune` for the seeded rows, with ten events each: from bulk writes, or a transaction for each. */
export async function timeUpkeep(dataSource: DataSource, isBulk: boolean): Promise<{ verify: number; prune: number }> {
  const history = rowkit().historyOf(dataSource, Person);
  const { type } = dataSource.options;
  await history.backfill();
  for (let score = 1; score < 10; score++) await dataSource.manager.update(Person, { active: true }, { score });
  const uuid = { postgres: 'gen_random_uuid()', mariadb: 'uuid()' }[type as string] ?? 'lower(hex(randomblob(16)))';
  if (!isBulk) await dataSource.query(`UPDATE history SET ${dataSource.driver.escape('transactionId')} = ${uuid}`);
  await dataSource.query({ postgres: 'VACUUM ANALYZE', mariadb: 'ANALYZE TABLE history' }[type as string] ?? 'ANALYZE');
  const start = performance.now();
  const { rows, differences } = await history.verify();
  const verified = performance.now();
  const pruned = await history.prune({ before: new Date(Date.now() + 1000) });
  const times = { verify: verified - start, prune: performance.now() - verified };
  assert.deepEqual([differences, pruned], [0, { rows, removed: 9 * rows, snapshots: rows }]);
  return times;
}
