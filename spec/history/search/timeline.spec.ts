import { expect } from 'chai';
import { as, brief, Customer, GROUP, Line, Order, Payment, Refund, Tag, withShop } from '../../fixtures/shop';
import { moment, refused, times } from '../../support/database';

withShop('timeline', (db, { stock, tags, orders }) => {
  it('has the events of related rows for as long as they belonged, removed and moved ones included', async () => {
    await stock();
    const start = await moment();
    const steps = [
      [() => db.manager.update(Line, 1, { order: { id: 2 } }), 'line 1 update'],
      [() => db.manager.update(Line, 1, { quantity: 9 })],
      [() => db.manager.delete(Line, 2), 'line 2 delete'],
      [() => db.manager.insert(Line, { id: 2, order: { id: 2 } })],
      [() => db.manager.update(Line, 2, { order: { id: 1 } }), 'line 2 update'],
      [() => db.history(Line).record(2, 'packed'), 'line 2 packed'],
      [() => db.manager.update(Refund, 1, { title: 'Lost' }), 'refund 1 update'],
      [() => db.manager.update(Payment, '1', { orderId: 2 }), 'payment 1 update'],
      [() => db.manager.update(Refund, 1, { title: 'Elsewhere' })],
      [() => db.manager.update(Tag, 'rush', { name: 'Not yet' })],
      [() => db.manager.update(Tag, 'gift', { name: 'Present' }), 'tag gift update'],
      [() => tags(2).add('gift')],
      [() => tags().remove('gift'), 'orders 1 unlink'],
      [() => db.manager.update(Tag, 'gift', { name: 'No longer' })],
      [() => db.manager.update(Customer, 1, { name: 'Anne' }), 'customer 1 update'],
      [() => db.manager.update(Order, 1, { customer: { id: 2 } }), 'orders 1 update'],
      [() => db.manager.update(Customer, [1, 2], { name: 'Both' }), 'customer 2 update'],
    ] as const;
    for (const [write] of steps) await as('a', write);
    const relations = { ...GROUP, customer: true };
    const { events, cursor } = await orders().timeline(1, { relations });
    expect(cursor).to.equal(undefined);
    expect(brief(events.filter(({ triggeredOn }) => triggeredOn > start)).reverse()).to.deep.equal(
      steps.flatMap(([, event]) => event ?? []),
    );
    expect(brief(events.filter(({ triggeredOn }) => triggeredOn < start))).to.have.members([
      'orders 1 insert',
      'orders 1 link',
      'line 1 insert',
      'line 2 insert',
      'payment 1 insert',
      'refund 1 insert',
    ]);

    const paged = [];
    for (
      let page = await orders().timeline(1, { relations, take: 3 });
      ;
      page = await orders().timeline(1, { relations, take: 3, cursor: page.cursor })
    ) {
      paged.push(...page.events);
      if (!page.cursor) break;
    }
    expect(paged).to.deep.equal(events);
    expect(brief((await orders().timeline(2)).events)).to.deep.equal(['orders 2 link', 'orders 2 insert']);
  });

  it('follows a deleted row, and rows that are older than their tracking', async () => {
    await db.sql('INSERT INTO "orders" ("id") VALUES (1)');
    await db.sql('INSERT INTO "line" ("id", "orderId") VALUES (1, 1)');
    await as('a', () => db.manager.update(Line, 1, { quantity: 2 }));
    const timeline = async () => brief((await orders().timeline(1, { relations: ['lines'] })).events);
    expect(await timeline()).to.deep.equal(['line 1 update']);
    await as('a', () => db.manager.delete(Order, 1));
    expect(await timeline()).to.have.members(['line 1 update', 'line 1 delete', 'orders 1 delete']);
  });

  it('takes no more statements for more children', async () => {
    await stock();
    const cost = async () => (await db.statements(() => orders().timeline(1, { relations: GROUP }))).length;
    const few = await cost();
    await db.manager.insert(
      Line,
      times(100, (id) => ({ id: id + 10, order: { id: 1 } })),
    );
    expect(await cost()).to.be.at.most(few);
    await refused(orders().timeline(1, { relations: { depot: true } }), 'NOT_TRACKED', 'Order.depot');
  });
});
