import type { Contender } from './contenders';
import type { Databases } from './databases';
import { Remote } from './remote';
import { milliseconds, printTable } from './report';

async function alone<T>(contender: Contender, databases: Databases, work: (remote: Remote) => Promise<T>): Promise<T> {
  const remote = await Remote.start(contender, '1', databases);
  return work(remote).finally(() => remote.stop());
}

/** One cell for each size, a process each, since peak memory never comes down again. */
async function bulk(
  databases: Databases,
  kind: 'update' | 'delete',
  sizes: readonly number[],
  notes?: string,
): Promise<string[]> {
  const cells: string[] = [];
  for (const rows of sizes) {
    const run = (contender: Contender): Promise<{ milliseconds: number; peakMegabytes: number }> =>
      alone(contender, databases, (remote) =>
        remote.ask('seed', rows, notes).then(() => remote.ask('bulk', kind, rows)),
      );
    const [plain, orm, triggers] = [await run('plain'), await run('orm'), await run('triggers')];
    const cell = (ours: typeof plain): string =>
      `${milliseconds(ours.milliseconds)}, +${Math.max(0, Math.round(ours.peakMegabytes - plain.peakMegabytes))} MB`;
    cells.push(`plain ${milliseconds(plain.milliseconds)}; orm ${cell(orm)}; triggers ${cell(triggers)}`);
  }
  return cells;
}

export async function measureGrowth(databases: Databases, title: string): Promise<void> {
  const longHistory = async (contender: Contender): Promise<string[]> => {
    const [short, ...long] = await alone(contender, databases, (remote) =>
      remote.ask('longHistory', [100, 10_000, 100_000]),
    );
    return [
      `\`stateAt\` amid 10,000 and 100,000 events of a row, ${contender}`,
      ...long.map((time) => `${milliseconds(time)}, ${(time / (short ?? NaN)).toFixed(1)}× a row of 100`),
    ];
  };
  const tables = await alone('orm', databases, (remote) => remote.ask('largeEventTable', [100_000, 1_000_000]));
  printTable(
    title,
    ['Work', 'One size', 'Ten times that'],
    [
      ['`update()` of 10,000 and 100,000 rows', ...(await bulk(databases, 'update', [10_000, 100_000]))],
      ['`delete()` of 10,000 and 100,000 rows', ...(await bulk(databases, 'delete', [10_000, 100_000]))],
      [
        '`delete()` of 1,000 and 10,000 rows of 50 KB',
        ...(await bulk(databases, 'delete', [1000, 10_000], 'x'.repeat(50_000))),
      ],
      await longHistory('orm'),
      await longHistory('triggers'),
      ['`stateAt` in a table of 100,000 and 1,000,000 events', ...tables.map(({ stateAt }) => milliseconds(stateAt))],
      ['`events` in the same tables', ...tables.map(({ events }) => milliseconds(events))],
    ],
  );
}

export async function measureUpkeep(databases: Databases, title: string): Promise<void> {
  const rows: string[][] = [];
  for (const isBulk of [false, true]) {
    const { verify, prune } = await alone('triggers', databases, (remote) =>
      remote.ask('seed', 20_000).then(() => remote.ask('upkeep', isBulk)),
    );
    const written = isBulk ? 'by bulk writes' : 'a transaction each';
    rows.push([written, milliseconds(verify), `${milliseconds(prune)}, ${(prune / verify).toFixed(1)}×`]);
  }
  printTable(title, ['200,000 events of 20,000 rows', '`verify`', '`prune`'], rows);
}

export async function measureFile(): Promise<void> {
  const remote = new Remote('1');
  const added = await remote.ask('largeFile', 1024 ** 3).finally(() => remote.stop());
  console.log(`\nStoring a 1 GiB stream on disk and reading it back adds ${Math.round(added)} MB to peak memory.`);
}
