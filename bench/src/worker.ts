import assert from 'node:assert/strict';
import type { DataSource, DataSourceOptions } from 'typeorm';
import type * as Rowkit from 'typeorm-rowkit';
import { connect, countIn, fill, load, Person, type Contender } from './contenders';
import { installFloor } from './floors';
import { timeLongHistory, timeLargeEventTable, storeLargeFile, timeUpkeep } from './probes';
import { WORKLOADS, type Workload, type WorkloadName } from './workloads';

let dataSource: DataSource;
let contender: Contender;
let statements = 0;
let captured: [string, unknown[] | undefined][] | undefined;

async function recorded(): Promise<number> {
  if (contender === 'plain') return 0;
  return countIn(dataSource, 'history');
}

/** What the parent process can ask of one contender. */
const tasks = {
  async start(name: Contender, options: DataSourceOptions): Promise<void> {
    contender = name;
    dataSource = await connect(name, options, (sql, params) => {
      statements++;
      captured?.push([sql, params]);
    });
  },

  async seed(rows: number, notes?: string): Promise<void> {
    for (const table of ['person', 'bystander'])
      await fill(dataSource, table, table === 'person' ? rows : 1000, table === 'person' ? notes : undefined);
    if (contender.startsWith('floor'))
      await installFloor(contender === 'floor of orm' ? 'orm' : 'triggers', dataSource, Person, 'history');
    else if (contender !== 'plain')
      await dataSource.query(dataSource.options.type === 'better-sqlite3' ? 'DELETE FROM history' : 'TRUNCATE history');
    if (dataSource.options.type === 'postgres') await dataSource.query('ANALYZE');
  },

  recorded,

  async round(name: WorkloadName, calls: number): Promise<{ milliseconds: number; statements: number }> {
    const workload: Workload = WORKLOADS[name];
    let call = await workload.prepare(dataSource);
    if (contender === 'triggers in a context') {
      const [{ withEventContext }, inner] = [load('typeorm-rowkit') as typeof Rowkit, call];
      call = (index) => withEventContext({ actor: 'ann' }, () => inner(index));
    }
    statements = 0;
    const start = performance.now();
    for (let index = 0; index < calls; index++) await call(index);
    return { milliseconds: (performance.now() - start) / calls, statements: statements / calls };
  },

  async bulk(kind: 'update' | 'delete', rows: number): Promise<{ milliseconds: number; peakMegabytes: number }> {
    const start = performance.now();
    const { affected } = await (kind === 'update'
      ? dataSource.manager.update(Person, { active: true }, { score: 1 })
      : dataSource.manager.delete(Person, { active: true }));
    const outcome = { milliseconds: performance.now() - start, peakMegabytes: process.resourceUsage().maxRSS / 1024 };
    assert.deepEqual([affected, await recorded()], [rows, contender === 'plain' ? 0 : rows]);
    return outcome;
  },

  longHistory: (sizes: number[]) => timeLongHistory(dataSource, sizes, contender === 'triggers'),
  largeEventTable: (sizes: number[]) => timeLargeEventTable(dataSource, sizes, (list) => (captured = list)),
  upkeep: (isBulk: boolean) => timeUpkeep(dataSource, isBulk),
  largeFile: storeLargeFile,
};

export type Tasks = typeof tasks;

process.on('message', ([name, ...args]: [keyof Tasks, ...unknown[]]) => {
  (tasks[name] as (...given: unknown[]) => Promise<unknown>)(...args).then(
    (result) => process.send?.({ result }),
    (error: Error) => process.send?.({ error: error.stack }),
  );
});
process.on('disconnect', () => process.exit());
