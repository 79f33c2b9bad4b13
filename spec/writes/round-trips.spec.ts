import { AsyncLocalStorage } from 'node:async_hooks';
import { expect } from 'chai';
import { Column, Entity, In, PrimaryGeneratedColumn, UpdateDateColumn } from 'typeorm';
import { historyOf, RowEvent, RowkitSubscriber, Tracked } from 'typeorm-rowkit';
import { inZone, onEachDatabase, times } from '../support/database';

@Entity()
class Event extends RowEvent {}

abstract class Fields {
  @PrimaryGeneratedColumn() id: number;
  @Column('int') n: number;
}

@Entity()
@Tracked(() => Event, { capture: 'orm', checkpoints: false })
class ByOrm extends Fields {}

@Entity()
@Tracked(() => Event, { capture: 'triggers' })
class ByTriggers extends Fields {}

@Entity()
@Tracked(() => Event, { capture: 'orm', checkpoints: false })
class Measure extends Fields {
  @Column('double precision', { default: 0 }) weight: number;
  @Column('int', { unique: true, nullable: true }) code: number;
  @UpdateDateColumn() updated: Date;
}

@Entity()
class Untracked extends Fields {}

let serial = 0;
const changed = ({ id }) => ({ id, n: ++serial });

const WRITES = {
  'save one new row': (manager, entity) => manager.save(entity, { n: 0 }),
  'save one changed row': (manager, entity, [row]) => manager.save(entity, changed(row)),
  'save 20 new rows': (manager, entity) =>
    manager.save(
      entity,
      times(20, () => ({ n: 0 })),
    ),
  'save 20 changed rows': (manager, entity, rows) => manager.save(entity, rows.map(changed)),
  'insert one row': (manager, entity) => manager.insert(entity, { n: 0 }),
  'update by key': (manager, entity, [{ id }]) => manager.update(entity, id, { n: ++serial }),
  'update by key in a transaction': (manager, entity, [{ id }]) =>
    manager.transaction((inner) => inner.update(entity, id, { n: ++serial })),
  'update 20 rows': (manager, entity, rows) =>
    manager.update(entity, { id: In(rows.map(({ id }) => id)) }, { n: ++serial }),
  'delete by key': (manager, entity, rows) => manager.delete(entity, rows.pop().id),
};

/** The statements under `'orm'`, in the order of `WRITES`. */
const UNDER_ORM = {
  sqlite: [5, 8, 24, 10, 5, 6, 9, 8, 5],
  postgres: [3, 4, 3, 8, 3, 1, 5, 7, 5],
  mariadb: [4, 5, 4, 9, 4, 4, 6, 8, 5],
  mysql: [5, 7, 24, 9, 5, 6, 8, 8, 5],
};

const setup = (...entities) => ({
  entities: [Event, Untracked, ...entities],
  subscribers: [RowkitSubscriber.with({ actor: () => 'ann' })],
  poolSize: 1,
});

onEachDatabase('round trips', setup(), (db) => {
  /** MySQL's count includes the statements that set the trigger context, which TypeORM does not log. */
  async function count(ds, work: () => Promise<unknown>) {
    if (db.family !== 'mysql') return (await db.statements(work)).length;
    const questions = async () => Number((await ds.query(`SHOW SESSION STATUS LIKE 'Questions'`))[0].Value);
    const before = await questions();
    await work();
    return (await questions()) - before - 1;
  }

  async function countAll(ds, entity) {
    const counts = {};
    for (const [name, write] of Object.entries(WRITES)) {
      const rows = await WRITES['save 20 new rows'](ds.manager, entity);
      await write(ds.manager, entity, rows);
      counts[name] = await count(ds, () => write(ds.manager, entity, rows));
    }
    return counts;
  }

  const plainCounts = async () => {
    const plain = await db.fresh({ entities: [Untracked], subscribers: [], poolSize: 1 });
    return countAll(plain, Untracked);
  };

  it("are pinned under 'orm', where an untracked entity has those of plain TypeORM", async () => {
    const plain = await plainCounts();
    const ds = await db.fresh(setup(ByOrm));
    expect(Object.values(await countAll(ds, ByOrm))).to.deep.equal(UNDER_ORM[db.server.name]);
    expect(await countAll(ds, Untracked)).to.deep.equal(plain);
  });

  it("are those of plain TypeORM under triggers, and on MySQL one more for a transaction's id", async () => {
    const expected = await plainCounts();
    for (const name of ['save 20 new rows', 'save 20 changed rows', 'update by key in a transaction'])
      if (db.family === 'mysql') expected[name]++;
    const ds = await db.fresh(setup(ByTriggers));
    expect([await countAll(ds, ByTriggers), await countAll(ds, Untracked)]).to.deep.equal([expected, expected]);
  });

  it("are no more for an update() than for its builder, where 'orm' must take the longer way", () =>
    inZone('Asia/Kolkata', async () => {
      const ds = await db.fresh(setup(Measure));
      const { id } = await ds.manager.save(Measure, { n: 0 });
      await ds.manager.update(Measure, id, { n: 1 });
      for (const key of [id, id + 1]) {
        for (const name of ['n', 'weight', 'code']) {
          const values = () => ({ [name]: ++serial + 1 });
          const builder = ds.createQueryBuilder().update(Measure).set(values()).whereInIds(key);
          const direct = await count(ds, () => ds.manager.update(Measure, key, values()));
          expect(direct, `${name} of row ${key}`).to.equal(await count(ds, () => builder.execute()));
        }
      }
      expect(await historyOf(ds, Measure).count(id)).to.equal(8);
    }));

  it('need no async context, which would slow every promise of the app', async () => {
    const ds = await db.fresh(setup(ByOrm, ByTriggers));
    await ds.manager.save(ByOrm, { n: 0 });
    const { run } = AsyncLocalStorage.prototype;
    let entered = 0;
    AsyncLocalStorage.prototype.run = function (...args) {
      entered++;
      return run.apply(this, args);
    };
    try {
      for (const entity of [ByOrm, ByTriggers, Untracked]) {
        const row = await ds.manager.save(entity, { n: 0 });
        await ds.manager.save(entity, changed(row));
        await ds.manager.update(entity, row.id, { n: 0 });
        await ds.manager.delete(entity, (await ds.manager.findOneBy(entity, { id: row.id })).id);
      }
    } finally {
      AsyncLocalStorage.prototype.run = run;
    }
    expect(entered).to.equal(0);
  });
});
