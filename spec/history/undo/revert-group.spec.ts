import { expect } from 'chai';
import { searchTransactions } from 'typeorm-rowkit';
import { asFound, Customer, GROUP, Line, Note, Order, Payment, Refund, Tag, withShop } from '../../fixtures/shop';
import { moment, refused } from '../../support/database';

withShop('revert with relations', (db, { stock, found, tags, orders }) => {
  let then: Date, expected;
  const revert = (options = {}) => orders().revert(1, then, { relations: GROUP, ...options });
  beforeEach(async () => {
    await stock();
    await db.manager.insert(Line, [{ id: 8 }, { id: 9, order: { id: 2 } }]);
    [expected, then] = [await found(), await moment()];
  });
  afterEach(() => db.expectAgreement(Order, Line, Payment, Refund, Tag));

  it('brings back a deleted group in one transaction, and a dry run changes nothing', async () => {
    await db.manager.delete(Order, 1);
    const since = await moment();
    expect([asFound(await revert({ dryRun: true })), await found()]).to.deep.equal([expected, null]);
    expect([asFound(await revert()), await found()]).to.deep.equal([expected, expected]);
    expect((await searchTransactions(db.ds, { since })).transactions).to.have.length(1);
  });

  it('removes what was made later, lets go of what had no parent, and changes no target', async () => {
    await db.manager.save(Order, {
      id: 1,
      total: 99,
      customer: { id: 2 },
      tags: [{ code: 'rush' }],
      lines: [{ id: 1, quantity: 5 }, { id: 3 }, { id: 8, quantity: 4 }],
    });
    await db.manager.save(Payment, { id: '2', orderId: 1, refunds: [{ id: 2 }] });
    await db.manager.update(Tag, 'gift', { name: 'Present' });
    await db.manager.update(Customer, 1, { name: 'Anne' });
    const { customer } = await revert({ relations: { ...GROUP, customer: true } });
    expect(await found()).to.deep.equal({ ...expected, tags: [{ code: 'gift', name: 'Present' }] });
    expect([customer.name, await db.manager.count(Refund), await db.manager.countBy(Line, { id: 3 })]).to.deep.equal([
      'Anne',
      1,
      0,
    ]);
    expect(await db.manager.findOne(Line, { where: { id: 8 }, relations: { order: true } })).to.include({
      quantity: 4,
      order: null,
    });
  });

  const conflicts = {
    'a child that has moved to another parent': [
      () => db.manager.update(Line, 1, { order: { id: 2 } }),
      'Line with id = 1 has moved to',
    ],
    'a child that has come from another parent': [
      () => db.manager.update(Line, 9, { order: { id: 1 } }),
      'Line with id = 9 has moved from',
    ],
    'a later child that was made for another parent': [
      () =>
        db.manager
          .insert(Line, { id: 5, order: { id: 2 } })
          .then(() => db.manager.update(Line, 5, { order: { id: 1 } })),
      'id = 5 has moved from',
    ],
    'a link whose target is gone': [() => db.manager.delete(Tag, 'gift'), 'tagging'],
  } as const;
  for (const [title, [change, words]] of Object.entries(conflicts)) {
    it(`refuses whole for ${title}`, async () => {
      await db.manager.update(Order, 1, { total: 99 });
      await change();
      const before = await found();
      await refused(revert(), 'UNDO_CONFLICT', words);
      expect(await found()).to.deep.equal(before);
    });
  }

  it('takes no row along that lies outside the listed relations', async () => {
    await db.manager.save(Payment, { id: '2', orderId: 1, refunds: [{ id: 2 }] });
    await tags().add('rush');
    await refused(revert({ relations: ['payments'] }), 'UNDO_CONFLICT', 'Refund with id = 2');
    await revert({ relations: ['payments.refunds'] });
    expect((await found()).tags).to.have.length(2);
  });

  it('treats a one-to-one as a child, whichever side holds the key', async () => {
    await db.manager.insert(Note, { id: 1, text: 'First' });
    await db.manager.update(Order, 1, { note: { id: 1 } });
    then = await moment();
    await db.manager.delete(Note, 1);
    await db.manager.insert(Note, { id: 2 });
    await db.manager.update(Order, 1, { note: { id: 2 } });
    expect((await revert({ relations: ['note'] })).note).to.include({ text: 'First' });
    expect(await db.manager.count(Note)).to.equal(1);
    await db.manager.update(Order, 1, { note: null });
    await db.manager.update(Order, 2, { note: { id: 1 } });
    await refused(revert({ relations: ['note'] }), 'UNDO_CONFLICT', 'has moved to');
  });
});
