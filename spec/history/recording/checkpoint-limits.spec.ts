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
      .to.include(db.family === 'postgres' ? 'WITH' : 'INSERT')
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
    expect(await db.statements(() => guest.manager.update(Counter, 1, { n: 0 }))).to.have.length(1);
  });

  describe("follow a transaction's own search_path", () => {
    const move = (from, to) =>
      db.sql(`ALTER TABLE ${from}.counter SET SCHEMA ${to}; ALTER TABLE ${from}.event SET SCHEMA ${to}`);
    const choose = `set_config('search_path', 'tenant', true)`;
    const select = (manager, sql) => manager.createQueryBuilder().select(sql, 'path').fromDummy().getRawOne();
    const inTenant = async (work) => {
      await db.sql(`CREATE SCHEMA IF NOT EXISTS tenant;
        CREATE OR REPLACE FUNCTION tenant.enter() RETURNS text LANGUAGE sql AS $$ SELECT ${choose} $$`);
      await move('public', 'tenant');
      await work(await db.join()).finally(() => move('tenant', 'public'));
      expect(await checkpoints()).to.equal(1);
    };

    const ways = {
      'SET LOCAL': (manager) => manager.query('SET LOCAL search_path = tenant'),
      'a later statement of one query': (manager) => manager.query('SAVEPOINT a; SET LOCAL search_path = tenant'),
      'a function in raw SQL': (manager) => manager.query('SELECT tenant.enter()'),
      'a DO block': (manager) => manager.query('DO $$ BEGIN PERFORM tenant.enter(); END $$'),
      'set_config in a builder': (manager) => select(manager, choose),
    };
    for (const [title, enter] of Object.entries(ways)) {
      it(`chosen by ${title}`, () =>
        inTenant((ds) => ds.transaction((manager) => enter(manager).then(() => count(manager)))));
    }

    it('in a transaction that raw SQL began', () =>
      inTenant(async (ds) => {
        const runner = ds.createQueryRunner();
        await runner.query('BEGIN; SELECT tenant.enter()');
        await count(runner.manager);
        await runner.query('COMMIT');
        await runner.release();
      }));

    it('for writes from beforeTransactionCommit', () =>
      inTenant((ds) => {
        const once = [count];
        ds.subscribers.push({ beforeTransactionCommit: ({ manager }) => once.pop()?.(manager) });
        return ds.transaction(ways['SET LOCAL']);
      }));

    it("from the second transaction on, where a builder's function chose it and the session sees another table", () =>
      inTenant(async (ds) => {
        await db.sql('CREATE TABLE public.event (unrelated int)');
        try {
          for (const work of [count, (manager) => manager.update(Counter, 1, { n: 0 })])
            await ds.transaction((manager) => select(manager, 'tenant.enter()').then(() => work(manager)));
        } finally {
          await db.sql('DROP TABLE public.event');
        }
      }));
  });
});
