import { expect } from 'chai';
import { searchTransactions } from 'typeorm-rowkit';
import { as, Line, Order, Tag, withShop } from '../../fixtures/shop';
import { pause, times } from '../../support/database';

withShop('searchTransactions', (db, { stock }) => {
  it('counts all events of each transaction that has a matching one', async () => {
    await stock();
    await as('ann', () => db.manager.delete(Order, 1), { why: 'test' });
    const { transactionId } = (await db.history(Line).events(1)).at(-1);
    const { transactions, cursor } = await searchTransactions(db.ds, { entity: Line, event: 'delete' });
    expect([transactions.length, cursor]).to.deep.equal([1, undefined]);
    expect(transactions[0]).to.deep.include({
      id: transactionId,
      actor: 'ann',
      context: { why: 'test' },
      counts: {
        line: { delete: 2 },
        orders: { delete: 1, unlink: 1 },
        payment: { delete: 1 },
        refund: { delete: 1 },
        tag: { unlink: 1 },
      },
    });
    expect(transactions[0].triggeredOn).to.be.instanceOf(Date);
  });

  it('lists each once, also where they overlap or are larger than a batch', async () => {
    for (let n = 0; n < 7; n++) {
      await as(`a${n}`, () =>
        db.ds.transaction(async (manager) => {
          await manager.insert(
            Order,
            times(n % 2 ? 60 : 1, (id) => ({ id: 100 * n + id })),
          );
          await pause(2);
          await manager.insert(Tag, { code: `t${n}` });
        }),
      );
    }
    await db.sql(`UPDATE "shop_event" SET "triggeredOn" = '2020-01-01 00:00:00.000' WHERE "actor" = 'a6'`);
    const actors = [];
    for (let cursor: string, pages = 0; pages === 0 || cursor; pages++) {
      const page = await searchTransactions(db.ds, { take: 2, cursor });
      actors.push(page.transactions.map(({ actor }) => actor).join());
      cursor = page.cursor;
      await as('later', () => db.manager.insert(Tag, { code: `later ${pages}` }));
    }
    expect(actors).to.deep.equal(['a6,a5', 'a4,a3', 'a2,a1', 'a0']);
  });

  it('takes no more statements for a longer page', async () => {
    for (let id = 0; id < 12; id++) await db.manager.insert(Order, { id });
    const cost = async (take) => (await db.statements(() => searchTransactions(db.ds, { take }))).length;
    expect(await cost(10)).to.equal(await cost(1));
  });
});
