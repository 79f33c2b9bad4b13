import { expect } from 'chai';
import { Column, Entity, IsNull, Not, PrimaryColumn } from 'typeorm';
import { RowEvent, RowkitSubscriber, Tracked } from 'typeorm-rowkit';
import { onEachDatabase, samplingEveryWrite } from '../../support/database';

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event, { capture: 'orm' })
class Counter {
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) n: number;
}

@Entity()
@Tracked(() => Event, { capture: 'orm', checkpoints: false })
class Quiet extends Counter {}

onEachDatabase('checkpoints after a write', [Event, Counter, Quiet], (db) => {
  const checkpoints = () => db.manager.countBy(Event, { checkpoint: Not(IsNull()) });
  const count = async (manager, entity = Counter) => {
    await manager.insert(entity, { id: 1 });
    for (let n = 1; n < 40; n++) await manager.update(entity, 1, { n });
  };
  samplingEveryWrite();

  it('can be turned off', async () => {
    await count(db.manager, Quiet);
    expect(await checkpoints()).to.equal(0);
    await count(db.manager);
    expect(await checkpoints()).to.equal(1);
  });

  it('add no statement to the transaction of a write that is sampled', async () => {
    const untilCommit = async (entity) => {
      await db.manager.insert(entity, { id: 1 });
      const statements = await db.statements(() =>
        db.ds.transaction((manager) => manager.save(entity, { id: 1, n: 1 })),
      );
      return statements.slice(0, statements.indexOf('COMMIT') + 1).map((sql) => sql.split(' ')[0]);
    };
    expect(await untilCommit(Counter))
      .to.include('INSERT')
      .and.deep.equal(await untilCommit(Quiet));
  });

  if (db.family !== 'postgres') return;

  it('stop by themselves where the role may not update events', async () => {
    const errors = [];
    const guest = await db.asGuest({
      subscribers: [RowkitSubscriber.with({ onError: (error) => errors.push(error) })],
    });
    await db.sql(`REVOKE UPDATE ON event FROM ${(await guest.query('SELECT current_user AS role'))[0].role}`);
    await count(guest.manager);
    expect(errors).to.deep.equal([]);
    expect(await db.statements(() => guest.manager.update(Counter, 1, { n: 0 }))).to.have.length(4);
  });

  describe("follow a transaction's own search_path", () => {
    const move = (from, to) =>
      db.sql(`ALTER TABLE ${from}.counter SET SCHEMA ${to}; ALTER TABLE ${from}.event SET SCHEMA ${to}`);
    const choose = `set_config('search_path', 'tenant', true)`;
    const inTenant = async (work) => {
      await db.sql('CREATE SCHEMA IF NOT EXISTS tenant');
      await move('public', 'tenant');
      await work(await db.join()).finally(() => move('tenant', 'public'));
      expect(await checkpoints()).to.equal(1);
    };

    for (const sql of ['SET LOCAL search_path = tenant', `SELECT ${choose}`, `DO $$ BEGIN PERFORM ${choose}; END $$`]) {
      it(`after ${sql}`, () =>
        inTenant((ds) => ds.transaction((manager) => manager.query(sql).then(() => count(manager)))));
    }

    it('in a transaction that raw SQL began', () =>
      inTenant(async (ds) => {
        const runner = ds.createQueryRunner();
        await runner.query('BEGIN; SET LOCAL search_path = tenant');
        await count(runner.manager);
        await runner.query('COMMIT');
        await runner.release();
      }));

    it('from the second transaction on, where a builder chose it', () =>
      inTenant(async (ds) => {
        for (const work of [count, (manager) => manager.update(Counter, 1, { n: 0 })]) {
          await ds.transaction(async (manager) => {
            await manager.createQueryBuilder().select(choose, 'path').fromDummy().getRawOne();
            await work(manager);
          });
        }
      }));
  });
});
