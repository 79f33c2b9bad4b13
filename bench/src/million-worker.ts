// Does one job on the shop's large event table, in a process of its own so that its peak memory is that job's.
import type { DataSource, DataSourceOptions } from 'typeorm';
import { WRITTEN } from './million';
import { exportEvents, feedOf } from 'typeorm-rowkit';
import { connectShop, type ShopOptions } from './shop';

async function countLines(dataSource: DataSource, format: 'csv' | 'ndjson'): Promise<number> {
  let lines = 0;
  for await (const part of exportEvents(dataSource, {}, { format }) as AsyncIterable<Buffer>)
    for (let at = part.indexOf(10); at >= 0; at = part.indexOf(10, at + 1)) lines++;
  return lines;
}

async function fill({ manager }: DataSource): Promise<number> {
  let written = 0;
  const write = async (): Promise<void> => {
    while (written < WRITTEN) await manager.insert('line', { id: ++written, quantity: 1 });
  };
  await Promise.all(Array.from({ length: 8 }, write));
  return written;
}

/** The events have no positions yet, so this includes numbering them. */
async function drain(dataSource: DataSource): Promise<number> {
  let handled = 0;
  const consumer = await feedOf(dataSource, 'history').consume('bench', (events) => (handled += events.length));
  await consumer.caughtUp();
  return handled;
}

async function seal(dataSource: DataSource): Promise<number> {
  return (await feedOf(dataSource, 'history').digest()).position;
}

async function verify(dataSource: DataSource): Promise<number> {
  const feed = feedOf(dataSource, 'history');
  const { events, problems } = await feed.verifySeal({ digests: [await feed.digest()] });
  return events - problems.length;
}

/** Each resolves to how much it has done, for the caller to check. */
const JOBS = {
  fill,
  drain,
  seal,
  verify,
  csv: (dataSource: DataSource) => countLines(dataSource, 'csv'),
  ndjson: (dataSource: DataSource) => countLines(dataSource, 'ndjson'),
};

export type JobName = keyof typeof JOBS;

export interface JobResult {
  done: number;
  milliseconds: number;
  peakMegabytes: number;
}

async function run([job, connection, options]: [JobName, DataSourceOptions, ShopOptions]): Promise<void> {
  const dataSource = await connectShop(connection, options);
  const start = performance.now();
  const done = await JOBS[job](dataSource);
  const result: JobResult = {
    done,
    milliseconds: performance.now() - start,
    peakMegabytes: process.resourceUsage().maxRSS / 1024,
  };
  await dataSource.destroy();
  process.stdout.write(JSON.stringify(result));
}

void run(JSON.parse(process.argv[2] ?? '') as Parameters<typeof run>[0]);
