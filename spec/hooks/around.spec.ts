import { expect } from 'chai';
import { withEventContext } from 'typeorm-rowkit';
import { failure, refused, rolledBack } from '../support/database';
import { Account, on, withAccounts } from '../fixtures/accounts';

withAccounts('an around hook', (db, { load, events }) => {
  it('wraps the UPDATE, which happens once however often next is called', async () => {
    const seen = [];
    on.around = async (next, _from, _to, { manager }) => {
      const peek = async () => seen.push((await manager.findOneBy(Account, { id: 1 })).amount);
      await peek();
      await Promise.all([next(), next()]);
      await next();
      await peek();
    };
    await db.manager.increment(Account, { id: 1 }, 'amount', 5);
    expect([seen, await events()]).to.deep.equal([[10, 15], [{ amount: 15 }]]);
  });

  it('fails the write if next is never called, or too late', async () => {
    let late;
    on.around = (next) => void (late = next);
    await refused(db.manager.update(Account, 1, { amount: 20 }), 'NEXT_NOT_CALLED', 'Account.amount');
    await refused(late(), 'NEXT_NOT_CALLED');
    expect(await load()).to.include({ amount: 10 });
  });

  it('sees a failed UPDATE, and cannot swallow it', async () => {
    await db.manager.insert(Account, { id: 2, email: 'taken' });
    let caught;
    on.around = (next) => next().catch((error) => (caught = error));
    expect(await failure(db.manager.update(Account, 1, { amount: 20, email: 'taken' })))
      .to.equal(caught)
      .and.include({ name: 'QueryFailedError' });
  });

  it('may call next in a transaction or a context of its own, but not roll it back and carry on', async () => {
    on.around = (next, _from, _to, { manager }) =>
      withEventContext({ actor: 'hook' }, () => manager.transaction(() => next()));
    await db.manager.update(Account, 1, { amount: 20 });
    expect((await db.history(Account).events(1))[1]).to.include({ actor: 'hook' });
    on.around = (next, _from, _to, { manager }) => rolledBack(manager, () => next());
    await refused(db.manager.update(Account, 1, { amount: 30 }), 'NEXT_NOT_CALLED', 'rolled back');
  });

  it('finishes the write if next is not awaited', async () => {
    on.around = (next) => void next();
    await db.manager.update(Account, 1, { amount: 20 });
    expect(await events()).to.deep.equal([{ amount: 20 }]);
  });
});
