import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type { DataSource, DataSourceOptions } from 'typeorm';
import { searchEvents } from 'typeorm-rowkit';
import type { Databases } from './databases';
import type { JobName, JobResult } from './million-worker';
import { median, milliseconds, printTable } from './report';
import { connectShop, fillEvents, type ShopOptions } from './shop';

export const MILLION = 1_000_000;

/** How many rows the eight writers insert. */
export const WRITTEN = 40_000;

/** Runs a job in a new process, and checks that it has done `expected`. */
export async function runJob(
  job: JobName,
  connection: DataSourceOptions,
  options: ShopOptions,
  expected: number,
): Promise<JobResult> {
  const args = [join(__dirname, 'million-worker.js'), JSON.stringify([job, connection, options])];
  const result = JSON.parse((await promisify(execFile)(process.execPath, args)).stdout) as JobResult;
  assert.equal(result.done, expected, job);
  return result;
}

/** A job's time and peak memory. */
export async function timeJob(...job: Parameters<typeof runJob>): Promise<string> {
  const result = await runJob(...job);
  return `${(result.milliseconds / 1000).toFixed(1)} s, ${Math.round(result.peakMegabytes)} MB`;
}

async function medianOfThree(work: () => Promise<unknown>): Promise<string> {
  const times: number[] = [];
  for (let run = 0; run < 3; run++) {
    const start = performance.now();
    await work();
    times.push(performance.now() - start);
  }
  return milliseconds(median(times));
}

async function measureText(dataSource: DataSource): Promise<string[][]> {
  const search = (text: string, expected: number) => async (): Promise<void> =>
    assert.equal((await searchEvents(dataSource, { text })).events.length, expected, text);
  const text = dataSource.options.type === 'postgres' ? 'CAST(details AS text)' : 'details';
  const scan = (): Promise<unknown> => dataSource.query(`SELECT id FROM history WHERE LOWER(${text}) LIKE '%987654%'`);
  return [
    ['A bare `LIKE` over `details`', await medianOfThree(scan)],
    ['`text` that one event has', await medianOfThree(search('987654', 1))],
    ["`text` that is in every event, as a property's name", await medianOfThree(search('quantity', 0))],
    ['`text` that many events have', await medianOfThree(search('77', 50))],
  ];
}

/** Text search and export, on a table without the search indexes. */
export async function measureMillion(databases: Databases, title: string): Promise<void> {
  const connection = await databases.create();
  const dataSource = await connectShop({ ...connection, synchronize: true }, {});
  await fillEvents(dataSource, databases.server, MILLION);
  const rows = await measureText(dataSource);
  await dataSource.destroy();
  rows.push(['`exportEvents` as CSV, of three lines an event', await timeJob('csv', connection, {}, 3 * MILLION + 1)]);
  rows.push(['`exportEvents` as NDJSON', await timeJob('ndjson', connection, {}, MILLION)]);
  printTable(title, ['A million events', 'Time, and peak memory'], rows);
}
