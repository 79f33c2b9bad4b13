import { expect } from 'chai';
import { eraseActor, searchEvents, undoTransaction } from 'typeorm-rowkit';
import { as, Customer, Line, Order, Payment, Refund, Tag, withShop } from '../../fixtures/shop';
import { FUTURE, moment, refused } from '../../support/database';

withShop('erasure beyond one row', (db, { stock, orders }) => {
  const stored = async () =>
    JSON.stringify([await db.sql('SELECT * FROM "shop_event"'), await db.sql('SELECT * FROM "money_event"')]);
  beforeEach(() => stock());

  it('erases the children that belong to the row, or did when they were deleted', async () => {
    await db.manager.update(Line, 1, { order: { id: 2 } });
    await db.manager.insert(Line, { id: 3, order: { id: 1 } });
    await db.manager.delete(Line, [1, 2]);
    await db.manager.delete(Payment, '1');
    const relations = { lines: true, payments: { refunds: true } };
    const before = await stored();
    expect([await orders().erase(1, { relations, dryRun: true }), await stored()]).to.deep.equal([
      { removed: 9, changed: 0 },
      before,
    ]);
    await orders().erase(1, { relations });
    for (const [entity, id] of [
      [Order, 1],
      [Line, 2],
      [Line, 3],
      [Payment, '1'],
      [Refund, 1],
    ])
      expect(await db.names(entity, id)).to.deep.equal(['erase']);
    expect(await db.names(Line, 1)).to.deep.equal(['insert', 'update', 'delete']);
  });

  it("refuses where a deleted child's key has gone to another parent since", async () => {
    await db.manager.delete(Line, 1);
    await db.manager.insert(Line, { id: 1, order: { id: 2 } });
    await refused(orders().erase(1, { relations: ['lines'] }), 'INVALID_ARGUMENT', 'Order.lines', "'1'");
    await db.history(Line).erase(1);
    await orders().erase(1, { relations: ['lines'] });
    expect(await db.names(Line, 2)).to.deep.equal(['erase']);
  });

  it('refuses a relation whose rows are shared', async () => {
    for (const name of ['customer', 'tags'])
      await refused(orders().erase(1, { relations: [name] }), 'INVALID_ARGUMENT', `Order.${name}`);
    expect(await db.names(Order, 1)).to.deep.equal(['insert', 'link']);
  });

  it('erases a member inside JSON, which history then neither shows, compares nor puts back', async () => {
    const customers = db.history(Customer);
    const settings = (seats, phone) => ({
      settings: { seats, phone, contacts: [{ mail: `${phone}@example.com`, main: true }] },
    });
    await as('a', () => db.manager.update(Customer, 1, settings(3, '555-0100')), { note: 'rang 555-0100' });
    const then = await moment();
    await db.manager.update(Customer, 1, settings(5, 'gone'));
    await refused(customers.erase(1, { properties: ['settings.fone'] }), 'UNKNOWN_PROPERTY', 'settings.fone');
    const erase = () => customers.erase(1, { properties: ['settings.phone', 'settings.contacts.mail'] });
    expect([await erase(), await erase()]).to.deep.equal([
      { removed: 0, changed: 2 },
      { removed: 0, changed: 0 },
    ]);
    expect(await stored()).not.to.include('555-0100');
    expect((await customers.stateAt(1, then)).settings).to.deep.equal({ seats: 3, contacts: [{ main: true }] });
    await db.expectAgreement(Customer);
    await refused(
      undoTransaction(db.ds, (await customers.events(1))[2].transactionId),
      'VALUE_NOT_RECORDED',
      'settings',
    );
    expect(await customers.revert(1, then)).to.deep.include(settings(3, 'gone'));
    expect(await customers.stateAt(1, FUTURE)).to.deep.include(settings(3, 'gone'));
  });

  it('gives no item the erased member of another', async () => {
    const [ann, bo] = ['ann', 'bo'].map((who) => ({ who, phone: `${who}-phone` }));
    await db.manager.update(Customer, 1, { settings: { list: [ann, bo] } });
    const then = await moment();
    await db.manager.update(Customer, 1, { settings: { list: [bo] } });
    await db.history(Customer).erase(1, { properties: ['settings.list.phone'] });
    expect((await db.history(Customer).revert(1, then)).settings).to.deep.equal({ list: [{ who: 'ann' }, bo] });
  });

  it('takes one actor off every event', async () => {
    await as('ann', () => db.manager.update(Tag, 'gift', { name: 'a' }));
    await as('ann', () => db.manager.update(Order, [1, 2], { total: 1 }));
    await as('Ann', () => db.manager.update(Order, 1, { total: 2 }));
    const count = async (actor) => (await searchEvents(db.ds, { actor })).events.length;
    expect([await eraseActor(db.ds, 'ann', { dryRun: true }), await count('ann')]).to.deep.equal([{ changed: 3 }, 3]);
    expect([await eraseActor(db.ds, 'ann'), await count('Ann')]).to.deep.equal([{ changed: 3 }, 1]);
    expect(await stored()).not.to.include('"ann"');
    await refused(eraseActor(db.ds, null), 'INVALID_ARGUMENT', 'actor');
  });
});
