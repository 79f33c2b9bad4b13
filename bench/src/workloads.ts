import type { DataSource, EntityManager } from 'typeorm';
import { Bystander, Person, values, type Fields } from './contenders';

export interface Workload {
  /** How many calls make one round. */
  calls: number;
  /** How many history rows one call must write. */
  events: number;
  /** Set where it needs a pool of connections. */
  isConcurrent?: boolean;
  /** Does what is not timed, and resolves to one call. */
  prepare(dataSource: DataSource): Promise<(index: number) => Promise<unknown>>;
}

let serial = 0;

function saveNew(entity: new () => Fields, rows: number, calls: number): Workload {
  return {
    calls,
    events: entity === Person ? rows : 0,
    prepare({ manager }) {
      const batches = Array.from({ length: calls }, () =>
        Array.from({ length: rows }, () => manager.create(entity, values(serial++))),
      );
      return Promise.resolve((index) => manager.save(batches[index] ?? []));
    },
  };
}

function saveChanged(entity: new () => Fields, rows: number, calls: number): Workload {
  return {
    calls,
    events: entity === Person ? rows : 0,
    async prepare({ manager }) {
      const loaded = await manager.find(entity, { order: { id: 'ASC' }, take: rows * calls });
      for (const row of loaded) row.score++;
      return (index) => manager.save(loaded.slice(index * rows, (index + 1) * rows));
    },
  };
}

/** Resolves to a call for the row at an index. MariaDB leaves gaps among the ids of a bulk insert. */
async function byId(
  { manager }: DataSource,
  entity: new () => Fields,
  call: (id: number, manager: EntityManager) => Promise<unknown>,
): Promise<(index: number, inner?: EntityManager) => Promise<unknown>> {
  const rows = await manager.find(entity, { select: { id: true }, order: { id: 'ASC' }, take: 1000 });
  return (index, inner = manager) => call(rows[index]?.id ?? 0, inner);
}

function updateById(dataSource: DataSource, entity: new () => Fields = Person): ReturnType<typeof byId> {
  return byId(dataSource, entity, (id, manager) => manager.update(entity, id, { score: -++serial }));
}

/** What an app does. Each request reads five times, and saves one row. */
const requests: Workload = {
  calls: 4,
  events: 16,
  isConcurrent: true,
  async prepare(dataSource) {
    const request = await byId(dataSource, Person, async (id, manager) => {
      for (let skip = 0; skip < 4; skip++) await manager.find(Bystander, { order: { id: 'ASC' }, skip, take: 10 });
      const person = await manager.findOneByOrFail(Person, { id });
      person.score++;
      return manager.save(person);
    });
    return (index) => Promise.all(Array.from({ length: 16 }, (_item, place) => request(16 * index + place)));
  },
};

export const WORKLOADS = {
  'save one new row': saveNew(Person, 1, 100),
  'save one changed row': saveChanged(Person, 1, 100),
  'update one row': {
    calls: 200,
    events: 1,
    prepare: (dataSource) => updateById(dataSource),
  },
  '1,000 updates in one transaction': {
    calls: 1,
    events: 1000,
    async prepare(dataSource) {
      const update = await updateById(dataSource);
      return () =>
        dataSource.transaction(async (inner) => {
          for (let index = 0; index < 1000; index++) await update(index, inner);
        });
    },
  },
  'save 500 new rows': saveNew(Person, 500, 1),
  'save 300 changed rows': saveChanged(Person, 300, 1),
  'find one tracked row': {
    calls: 200,
    events: 0,
    prepare: (dataSource) => byId(dataSource, Person, (id, manager) => manager.findOneBy(Person, { id })),
  },
  'find one with a query builder': {
    calls: 200,
    events: 0,
    prepare: (dataSource) =>
      byId(dataSource, Person, (id, manager) => manager.createQueryBuilder(Person, 'person').where({ id }).getOne()),
  },
  'find 300 tracked rows': {
    calls: 20,
    events: 0,
    prepare: ({ manager }) => Promise.resolve(() => manager.find(Person, { order: { id: 'ASC' }, take: 300 })),
  },
  'save one untracked row': saveChanged(Bystander, 1, 100),
  'update one untracked row': {
    calls: 200,
    events: 0,
    prepare: (dataSource) => updateById(dataSource, Bystander),
  },
  '16 requests at once': requests,
} satisfies Record<string, Workload>;

export type WorkloadName = keyof typeof WORKLOADS;
