import { expect } from 'chai';
import { RowkitSubscriber } from 'typeorm-rowkit';
import { failure, rolledBack } from '../support/database';
import { Entry, on, withAccounts } from '../fixtures/accounts';

withAccounts('afterCommit', (db, { load, ways }) => {
  let ran: number[];
  beforeEach(() => {
    ran = [];
    on.after = (_from, to, { afterCommit }) => afterCommit(() => ran.push(to));
  });

  it('runs once, after the outermost commit', async () => {
    await db.ds.transaction(async (manager) => {
      await manager.transaction((inner) => ways.update(inner, 20));
      await rolledBack(manager, (inner) => ways.update(inner, 30));
      await ways.save(manager, 40);
      expect(ran).to.deep.equal([]);
    });
    expect(ran).to.deep.equal([20, 40]);
  });

  it('never runs when the outer transaction rolls back', async () => {
    await rolledBack(db.ds, (manager) => manager.transaction((inner) => ways.update(inner, 20)));
    await ways.update(db.manager, 30);
    expect(ran).to.deep.equal([30]);
  });

  it('runs when a hand-driven QueryRunner commits', async () => {
    const runner = db.ds.createQueryRunner();
    await runner.startTransaction();
    await ways.update(runner.manager, 20);
    expect(ran).to.deep.equal([]);
    await runner.commitTransaction();
    await runner.release();
    expect(ran).to.deep.equal([20]);
  });

  it('can use a pool of one, and its failure goes to onError', async () => {
    const errors = [];
    const ds = await db.join({
      poolSize: 1,
      subscribers: [RowkitSubscriber.with({ onError: (error) => errors.push(error) })],
    });
    on.after = (_from, to, { afterCommit }) => {
      afterCommit(() => Promise.reject(new RangeError('Mail is down.')));
      afterCommit(() => ds.manager.insert(Entry, { delta: to }));
    };
    await ways.save(ds.manager, 20);
    await ds.transaction((manager) => ways.update(manager, 30));
    expect([await db.manager.sum(Entry, 'delta'), errors.map(({ message }) => message)]).to.deep.equal([
      50,
      ['Mail is down.', 'Mail is down.'],
    ]);
  });

  if (db.family === 'postgres') {
    it('never runs when the COMMIT of an aborted transaction commits nothing', async () => {
      await db.ds.transaction(async (manager) => {
        await ways.update(manager, 20);
        await failure(manager.query('SELECT 1 / 0'));
      });
      expect([ran, (await load()).amount]).to.deep.equal([[], 10]);
    });
  }
});
