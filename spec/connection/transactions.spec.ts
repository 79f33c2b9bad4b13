import { expect } from 'chai';
import { historyOf, RowkitSubscriber } from 'typeorm-rowkit';
import { itUnderOrm, FUTURE, gate, pause, rolledBack, times } from '../support/database';
import { Plain, Task, withTasks } from '../fixtures/tasks';

withTasks('writes in transactions', (db, { tasks, update }) => {
  const levels =
    db.family === 'sqlite'
      ? ['READ UNCOMMITTED', 'SERIALIZABLE']
      : ['READ UNCOMMITTED', 'READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE'];
  for (const level of levels) {
    it(`record the true old value, or fail, at ${level}`, async () => {
      const [{ id }] = await tasks(1);
      const bump = () =>
        db.ds.transaction(level as never, async (manager) => {
          await manager.findOneBy(Task, { id });
          await pause();
          await manager.update(Task, id, { n: () => 'n + 1', body: 'same' });
        });
      const failures = (await Promise.allSettled(times(6, bump))).flatMap((outcome) => outcome['reason'] ?? []);
      const succeeded = 6 - failures.length;
      const events = (await db.history(Task).events(id)).slice(1);
      // Plain TypeORM loses such a race at these levels too, and in just this way.
      const lostRace = {
        'postgres REPEATABLE READ': '40001',
        'postgres SERIALIZABLE': '40001',
        'mysql SERIALIZABLE': 'ER_LOCK_DEADLOCK',
      }[`${db.family} ${level}`];
      expect(failures.map(({ code }) => code ?? 'none')).to.deep.equal(lostRace ? failures.map(() => lostRace) : []);
      expect(succeeded).to.be.above(0);
      expect(await db.manager.findOneBy(Task, { id })).to.include({ n: succeeded });
      expect(events.map(({ previous, details }) => [previous.n, details.n])).to.deep.equal(
        times(succeeded, (n) => [n, n + 1]),
      );
    });
  }

  it('follow the savepoints of a hand-driven QueryRunner', async () => {
    const [{ id }] = await tasks(1);
    const runner = db.ds.createQueryRunner();
    for (const [step, n] of [
      ['start', 1],
      ['start', 2],
      ['rollback'],
      ['start', 3],
      ['commit'],
      ['commit'],
      ['start', 4],
      ['rollback'],
    ] as const) {
      await runner[`${step}Transaction`]();
      if (n) await runner.manager.update(Task, id, { n });
    }
    await runner.release();
    expect((await db.history(Task).events(id)).map(({ details }) => details.n)).to.deep.equal([0, 1, 3]);
  });

  itUnderOrm('keep parallel writes of one transaction apart when one fails', async () => {
    await db.ds.transaction((manager) =>
      Promise.allSettled([
        manager.save(Task, [{ name: 'a' }, { name: 'a' }]),
        manager.insert(Plain, { name: 'p' }),
        manager.save(Task, { name: 'b' }),
      ]),
    );
    expect([(await db.manager.find(Task)).map(({ name }) => name), await db.manager.count(Plain)]).to.deep.equal([
      ['b'],
      1,
    ]);
  });

  it("never commit a failed save with its neighbour, nor roll back a neighbour's", async () => {
    await tasks(1);
    const outcomes = await Promise.allSettled([
      db.manager.save(Task, [{ name: 'lost' }, { name: 't0' }]),
      rolledBack(db.ds, (manager) => manager.insert(Task, { name: 'undone' }).then(() => pause(20))),
      db.manager.save(Task, { name: 'kept' }),
      db.manager.insert(Plain, { name: 'kept' }),
    ]);
    expect(outcomes.map(({ status }) => status)).to.deep.equal(['rejected', 'fulfilled', 'fulfilled', 'fulfilled']);
    expect([(await db.manager.find(Task)).map(({ name }) => name).sort(), await db.manager.count(Plain)]).to.deep.equal(
      [['kept', 't0'], 1],
    );
  });

  it("serve a transaction's manager that is used from outside its callback", async () => {
    const [handed, finished] = [gate<never>(), gate()];
    const transaction = db.ds.transaction((manager) => (handed.open(manager as never), finished.opened));
    const manager = (await handed.opened) as typeof db.manager;
    const { id } = await manager.getRepository(Task).save({ name: 'a' });
    await update(manager).set({ n: 1 }).execute();
    expect(await historyOf(manager, Task).stateAt(id, FUTURE)).to.include({ n: 1 });
    finished.open();
    await transaction;
  });

  if (db.family === 'mysql') {
    itUnderOrm('refuse to write on after a deadlock whose error was caught', async () => {
      const [a, b] = await db.manager.save(Plain, [{ name: 'a' }, { name: 'b' }]);
      const gates = [gate(), gate()];
      const cross = (first, second, index) =>
        db.ds.transaction(async (manager) => {
          await manager.update(Plain, first.id, { n: 1 });
          gates[index].open();
          await gates[1 - index].opened;
          await manager.update(Plain, second.id, { n: 1 }).catch(() => undefined);
          await manager.insert(Task, { name: `t${index}` });
        });
      const outcomes = await Promise.allSettled([cross(a, b, 0), cross(b, a, 1)]);
      expect(outcomes.map((outcome) => outcome['reason']?.code)).to.have.members([undefined, 'TRANSACTION_ABORTED']);
      expect(await db.manager.count(Task)).to.equal(1);
    });
  }

  if (db.family !== 'sqlite') {
    it('lock and read on the primary under replication', async () => {
      const replica = await db.fresh();
      const { type, ...master } = db.connection;
      const ds = await db.join({
        type,
        replication: { master, slaves: [{ ...master, database: replica.options.database }] },
        subscribers: [RowkitSubscriber],
      });
      const { id } = await ds.manager.save(Task, { name: 'a' });
      await ds.manager.update(Task, id, { n: 1 });
      expect(await ds.manager.count(Task)).to.equal(0);
      expect(await historyOf(ds, Task).stateAt(id, FUTURE)).to.include({ n: 1 });
    });
  }
});
