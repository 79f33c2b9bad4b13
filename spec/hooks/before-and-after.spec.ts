import { expect } from 'chai';
import { itUnderOrm, failure, pause, times } from '../support/database';
import { Account, on, withAccounts } from '../fixtures/accounts';

withAccounts('column-change hooks', (db, { load, events, spy, ways }) => {
  it('undo all rows of a save when a hook of one throws synchronously', async () => {
    await db.manager.insert(
      Account,
      times(4, (index) => ({ id: index + 2, amount: 10 })),
    );
    on.before = function () {
      if (this.id === 3) throw new RangeError('No.');
    };
    const rows = [{ id: 1, note: 'plain' }, ...times(4, (index) => ({ id: index + 2, amount: 0 })), { id: 9 }];
    await db.ds.transaction((manager) => failure(manager.save(Account, rows, { chunk: 2 })));
    await failure(db.manager.save(Account, rows));
    expect((await db.manager.find(Account)).map(({ amount, note }) => [amount, note])).to.deep.equal(
      times(5, () => [10, '']),
    );
  });

  it('undo all chunks of a save, whichever of them was loaded last', async () => {
    await db.manager.insert(Account, { id: 2, amount: 10 });
    const ds = await db.join();
    ds.subscribers.push({ afterLoad: ({ id }) => (id === 1 ? pause(20) : undefined) });
    on.before = function () {
      if (this.id === 2) throw new RangeError('No.');
    };
    const rows = [1, 2].map((id) => ({ id, amount: 0 }));
    await ds.transaction((manager) => failure(manager.save(Account, rows, { chunk: 1 })));
    expect(await db.manager.countBy(Account, { amount: 10 })).to.equal(2);
  });

  it('run for a change to or from null, and not for an insert, a delete or the same value', async () => {
    const seen = spy('before', 'after', 'before rate', 'after rate', 'before settings', 'after settings');
    await db.manager.insert(Account, { id: 2, amount: 1, rate: '1.50', settings: { a: 1, b: 2 } });
    await db.manager.update(Account, 2, { amount: 1, rate: 1.5 as never, settings: { b: 2, a: 1 } });
    await db.manager.update(Account, 2, { amount: () => 'amount + 0' });
    await db.manager.delete(Account, 2);
    expect(seen).to.deep.equal([]);
    await db.manager.update(Account, 1, { amount: null });
    await db.manager.update(Account, 1, { amount: 0 });
    expect(seen).to.deep.equal([
      ['before', 10, null],
      ['after', 10, null],
      ['before', null, 0],
      ['after', null, 0],
    ]);
  });

  it('leave no change and no event when a before hook clamps the value back', async () => {
    const seen = spy('after');
    on.before = function (from) {
      this.amount = from;
    };
    expect(await ways.save(db.manager, 20)).to.include({ amount: 10 });
    expect([(await load()).amount, await events(), seen]).to.deep.equal([10, [], []]);
  });

  it("let update()'s argument win over a hook with overrideArgs: false, and save() not", async () => {
    on.meek = function () {
      Object.assign(this, { amount: 99, note: 'seen' });
    };
    await db.manager.update(Account, 1, { amount: 20 });
    expect(await load()).to.include({ amount: 20, note: 'seen' });
    await ways.save(db.manager, 30);
    expect(await load()).to.include({ amount: 99 });
  });

  it('store the very value that a volatile expression gave the before hook', async () => {
    const seen = spy('before', 'before rate');
    const random = { sqlite: 'abs(random() % 1000000)', postgres: 'random() * 1000000', mysql: 'RAND() * 1000000' }[
      db.family
    ];
    await db.manager.update(Account, 1, { amount: () => `${random} + 11`, rate: () => '1.25 * 2' });
    const { amount, rate } = await load();
    expect(seen).to.deep.equal([
      ['before', 10, amount],
      ['before rate', db.family === 'sqlite' ? 0 : '0.00', rate],
    ]);
  });

  it('evaluate a subquery before any of the rows is changed', async function () {
    await db.manager.insert(Account, { id: 2, amount: 5 });
    await db.manager
      .createQueryBuilder()
      .update(Account)
      .set({ amount: () => `(SELECT t.total FROM (SELECT SUM(a.amount) AS total FROM account a) t)` })
      .execute();
    expect((await db.manager.find(Account)).map(({ amount }) => amount)).to.deep.equal([15, 15]);
  });

  it('see the committed old value, not the one that the entity was loaded with', async () => {
    const stale = await load();
    await db.manager.update(Account, 1, { amount: 15 });
    const seen = spy('before');
    await db.manager.save(Object.assign(stale, { amount: 20 }));
    expect(seen).to.deep.equal([['before', 15, 20]]);
  });

  it('get private copies of a JSON value that was edited in place', async () => {
    await db.manager.update(Account, 1, { settings: { volume: 1 } });
    const seen = spy('after settings');
    on['before settings'] = (from, to) => {
      seen.push([from.volume, to.volume]);
      from.volume = to.volume = 'scribbled';
    };
    const account = await load();
    account.settings.volume = 2;
    await db.manager.save(account);
    expect(seen).to.deep.equal([
      [1, 2],
      ['after settings', { volume: 1 }, { volume: 2 }],
    ]);
  });

  it("write a before hook's edit in place, without touching update()'s argument", async () => {
    on['before settings'] = function () {
      this.settings.owner = this.id;
    };
    await db.manager.insert(Account, { id: 2, amount: 10 });
    const settings = { volume: 1 };
    await db.manager.update(Account, { amount: 10 }, { settings });
    expect([(await load(1)).settings, (await load(2)).settings, settings]).to.deep.equal([
      { volume: 1, owner: 1 },
      { volume: 1, owner: 2 },
      { volume: 1 },
    ]);
  });

  it('can watch a relation, an embedded and a path in it', async () => {
    await db.manager.insert(Account, { id: 2 });
    const seen = spy('after parent', 'after address', 'after address.city');
    await db.manager.save(Account, { id: 1, parent: { id: 2 }, address: { city: 'Hull' } });
    await db.manager.createQueryBuilder().relation(Account, 'parent').of(1).set(null);
    expect(seen).to.deep.equal([
      ['after parent', null, { id: 2 }],
      ['after address.city', null, 'Hull'],
      ['after address', { city: null }, { city: 'Hull' }],
      ['after parent', { id: 2 }, null],
    ]);
  });

  it('see the non-column properties of a saved plain object, and can set a relation', async () => {
    await db.manager.insert(Account, { id: 2 });
    on.before = function () {
      Object.assign(this, { note: this.reason, parent: { id: 2 } });
    };
    await db.manager.save(Account, { id: 1, amount: 20, reason: 'gift' });
    expect(await events()).to.deep.equal([{ amount: 20, note: 'gift', 'parent.id': 2 }]);
  });

  itUnderOrm('can change the key on which an upsert conflicts', async () => {
    await db.manager.update(Account, 1, { email: 'a' });
    on.before = function () {
      this.email = 'b';
    };
    await db.manager
      .createQueryBuilder()
      .insert()
      .into(Account)
      .values({ id: 7, email: 'a', amount: 20 })
      .orUpdate(['amount'], ['email'])
      .updateEntity(false)
      .execute();
    expect((await db.manager.find(Account)).map(({ id, email, amount }) => [id, email, amount])).to.deep.equal([
      [1, 'b', 20],
    ]);
    expect((await events()).at(-1)).to.deep.equal({ amount: 20, email: 'b' });
  });

  it('are skipped by listeners: false, which history is not', async () => {
    const seen = spy('before', 'after');
    await ways.save(db.manager, 20, { listeners: false });
    await db.manager.createQueryBuilder().update(Account).set({ amount: 30 }).callListeners(false).execute();
    expect([seen, await events()]).to.deep.equal([[], [{ amount: 20 }, { amount: 30 }]]);
  });
});
