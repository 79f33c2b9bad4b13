import { expect } from 'chai';
import { times } from '../../support/database';
import { Event, Task, withTasks } from '../../fixtures/tasks';

withTasks('a change of many rows', (db, { tasks, update, updated }) => {
  it('record more rows than fit one batch, in one UPDATE', async () => {
    await db.manager
      .createQueryBuilder()
      .insert()
      .into(Task)
      .values(times(1200, (n) => ({ name: `t${n}`, n })))
      .updateEntity(false)
      .execute();
    await update()
      .set({ n: () => 'n + 1' })
      .where('n >= 100')
      .execute();
    await db.manager.createQueryBuilder().delete().from(Task).where('n > 50').execute();
    expect([await updated(), await db.manager.countBy(Event, { event: 'delete' })]).to.deep.equal([1100, 1149]);
  });

  it('record more old bytes than are kept in memory', async () => {
    const body = 'x'.repeat(60_000);
    for (let round = 0; round < 12; round++)
      await db.manager.insert(
        Task,
        times(50, (n) => ({ name: `t${round}-${n}`, body })),
      );
    await update().set({ body: 'short' }).execute();
    const [last] = await db.manager.find(Event, { order: { id: 'DESC' }, take: 1 });
    expect([await updated(), last.previous.body]).to.deep.equal([600, body]);
  });

  it('write just the rows that were recorded, when the condition is not repeatable', async () => {
    await tasks(40);
    const coin = { sqlite: 'random() > 0', postgres: 'random() < 0.5', mysql: 'RAND() < 0.5' }[db.family];
    const { affected } = await update().set({ n: -1 }).where(coin).execute();
    expect([await updated(), await db.manager.countBy(Task, { n: -1 })]).to.deep.equal([affected, affected]);
  });
});
