import { expect } from 'chai';
import { gate, refused, times } from '../support/database';
import { Account, Entry, on, withAccounts } from '../fixtures/accounts';

withAccounts('hooks that write', (db, { load, events, book, ways }) => {
  it('keep a ledger that sums to the balance under twenty concurrent saves', async () => {
    on.after = book;
    await Promise.all(times(20, (index) => ways.save(db.manager, 100 + index * 7)));
    expect(10 + (await db.manager.sum(Entry, 'delta'))).to.equal((await load()).amount);
  });

  it('keep the history in order when they write their own row', async () => {
    on.before = (_from, _to, { manager }) => manager.update(Account, 1, { note: 'first' });
    on.after = (_from, _to, { manager }) => manager.update(Account, 1, { note: 'last' });
    await db.manager.update(Account, 1, { amount: 20 });
    expect(await events()).to.deep.equal([{ note: 'first' }, { amount: 20 }, { note: 'last' }]);
  });

  it('may do so in parallel, or without awaiting', async () => {
    on.after = async (from, to, context) => {
      await Promise.all(times(3, () => book(from, to, context)));
      void context.manager.update(Account, 1, { note: 'unawaited' });
    };
    await db.manager.update(Account, 1, { amount: 20 });
    expect([await db.manager.count(Entry), (await load()).note]).to.deep.equal([3, 'unawaited']);
  });

  it('get an error, not a hang, when they start each other without end', async () => {
    on.after = (_from, to, { manager }) => manager.update(Account, 1, { note: String(to) });
    on['after note'] = (_from, _to, { manager }) => manager.increment(Account, { id: 1 }, 'amount', 1);
    await refused(db.manager.update(Account, 1, { amount: 20 }), 'HOOK_RECURSION');
    expect([(await load()).amount, await events()]).to.deep.equal([10, []]);
  });

  if (db.family === 'postgres') {
    it('do not deadlock two transactions that each insert a child and then update its parent', async () => {
      on.after = book;
      const gates = [gate(), gate()];
      await Promise.all(
        gates.map((own, index) =>
          db.ds.transaction(async (manager) => {
            await manager.insert(Entry, { delta: 0, account: { id: 1 } });
            own.open();
            await gates[1 - index].opened;
            await (index
              ? manager.increment(Account, { id: 1 }, 'amount', 1)
              : manager.save(Account, { id: 1, note: 'x' }));
          }),
        ),
      );
      expect(await load()).to.include({ amount: 11, note: 'x' });
    });

    it('fail the write when they swallow an error that aborted the transaction', async () => {
      on.after = (_from, _to, { manager }) => manager.query('SELECT 1 / 0').catch(() => undefined);
      for (const write of [ways.save, ways.update]) await refused(write(db.manager, 20), 'TRANSACTION_ABORTED');
      expect(await load()).to.include({ amount: 10 });
    });
  }
});
