import { expect } from 'chai';
import { ChildEntity, Column, Entity, MoreThan, PrimaryColumn, TableInheritance } from 'typeorm';
import { historyOf, RowEvent, searchEvents, Tracked } from 'typeorm-rowkit';
import { as, brief, Customer, Depot, Line, Order, Payment, Tag, withShop } from '../../fixtures/shop';
import { moment, refused, rolledBack, times } from '../../support/database';

withShop('searchEvents', (db, { stock }) => {
  const search = async (filter, source = db.ds) => brief((await searchEvents(source, filter)).events);

  it('finds events of every table by actor, entity, kind, transaction and time, newest first', async () => {
    await stock();
    const since = await moment();
    await as('ann', () => db.manager.update(Order, 1, { total: 11 }));
    await as('Ann', () => db.manager.update(Order, 1, { total: 12 }));
    const until = await moment();
    await as('ann', () => db.manager.delete(Tag, 'rush'));
    await as(7, () => db.manager.delete(Line, 2));

    expect(await search({ actor: 'ann' })).to.deep.equal(['tag rush delete', 'orders 1 update']);
    expect([await search({ actor: 7 }), await search({ actor: 'ann ' })]).to.deep.equal([['line 2 delete'], []]);
    expect(await search({ actor: null, since })).to.deep.equal([]);
    expect(await search({ since, until })).to.deep.equal(['orders 1 update', 'orders 1 update']);
    expect(await search({ entity: [Tag, 'LINE'], event: ['delete'], since: '1h' })).to.deep.equal([
      'line 2 delete',
      'tag rush delete',
    ]);
    const [{ transactionId }] = await db.history(Order).events(1);
    expect(await search({ transactionId: ` ${transactionId.toUpperCase()}`, event: 'link' })).to.have.members([
      'orders 1 link',
      'tag gift link',
    ]);
  });

  it('takes actors and contexts as text, at any length', async () => {
    const [hostile, long] = [`o'; -- ? $1 :a %`, 'é'.repeat(4000)];
    await as(hostile, () => db.manager.insert(Order, { id: 1 }), { [hostile]: hostile, ticket: 42, deep: { a: [1] } });
    await as(`${long}a`, () => db.manager.insert(Order, { id: 2 }), { ticket: '42', open: true });
    await as(`${long}b`, () => db.manager.insert(Order, { id: 3 }), { ticket: 42, 'a\0': 1 });
    const ids = async (filter) => (await searchEvents(db.ds, filter)).events.map(({ rowId }) => rowId).join();
    expect([await ids({ actor: hostile }), await ids({ actor: `${long}a` })]).to.deep.equal(['1', '2']);
    const contexts = [
      { [hostile]: hostile },
      { ticket: 42 },
      { ticket: '42', open: true },
      { deep: { a: [1] } },
      { open: false },
    ];
    expect(await Promise.all(contexts.map((context) => ids({ context })))).to.deep.equal(['1', '3,1', '2', '1', '']);
  });

  it('finds the updates that changed a property, from and to values as the app has them', async () => {
    await stock();
    await as('a', () => db.manager.update(Payment, '1', { amount: '0' }));
    await as('a', () => db.manager.update(Order, 1, { total: 0, customer: { id: 2 } }));
    await as('a', () => db.manager.update(Order, 2, { total: 5 }));
    await as('a', () => db.manager.update(Customer, 1, { settings: { seats: 3, plan: 'a' }, pin: '1' }));
    await as('a', () => db.manager.update(Customer, 1, { settings: { seats: 3, plan: 'b' }, name: 'Anne' }));
    const cases = [
      [{ entity: Payment, changed: 'amount', to: 0 }, ['payment 1 update']],
      [{ changed: 'amount', from: 10, to: '0.0' }, ['payment 1 update']],
      [{ changed: 'amount', to: 1 }, []],
      [{ changed: 'total' }, ['orders 2 update', 'orders 1 update']],
      [{ changed: 'total', from: 0 }, ['orders 2 update']],
      [{ changed: 'customer', from: 1, to: { id: 2 } }, ['orders 1 update']],
      [{ changed: 'customer', to: null }, []],
      [{ changed: 'name', to: 'Anne' }, ['customer 1 update']],
      [{ changed: 'name', to: 'anne' }, []],
      [{ changed: 'settings.seats' }, ['customer 1 update']],
      [{ changed: 'settings.plan', from: 'a' }, ['customer 1 update']],
      [{ changed: 'settings', to: { plan: 'b', seats: 3 } }, ['customer 1 update']],
      [{ changed: 'pin' }, ['customer 1 update']],
    ];
    for (const [filter, expected] of cases)
      expect(await search(filter), JSON.stringify(filter)).to.deep.equal(expected);
  });

  it('pages across tables beside live writes, and repeats and skips nothing', async () => {
    await db.ds.transaction(async (manager) => {
      await manager.insert(
        Order,
        times(40, (id) => ({ id })),
      );
      await manager.insert(
        Tag,
        times(40, (id) => ({ code: `t${id}` })),
      );
    });
    const all = await search({ take: 1000 });
    expect([all.length, (await search({})).length]).to.deep.equal([80, 50]);
    const paged = [];
    for (let page = await searchEvents(db.ds, { take: 8 }), id = 100; ; id++) {
      paged.push(...brief(page.events));
      if (!page.cursor) break;
      await as('a', () => db.manager.insert(Order, { id }));
      page = await searchEvents(db.ds, { take: 8, cursor: page.cursor });
      expect(page.events).to.have.length(8);
    }
    expect(paged).to.deep.equal(all);
    const cost = async (take) => (await db.statements(() => search({ take, entity: Order }))).length;
    expect(await cost(40)).to.equal(await cost(2));
  });

  it("works inside a manager's transaction", async () => {
    await rolledBack(db.ds, async (manager) => {
      await manager.insert(Order, { id: 1 });
      expect(await search({}, manager as never)).to.deep.equal(['orders 1 insert']);
    });
    expect(await searchEvents(db.ds)).to.deep.equal({ events: [], cursor: undefined });
  });

  it('tells apart the classes that share a history', async () => {
    @Entity()
    class Event extends RowEvent {}
    @Entity()
    @TableInheritance({ column: { name: 'kind', type: 'varchar' } })
    @Tracked(() => Event)
    class Pet {
      @PrimaryColumn('int') id: number;
      @Column('int', { default: 0 }) age: number;
    }
    @ChildEntity()
    class Cat extends Pet {}
    @ChildEntity()
    class Dog extends Pet {}
    const ds = await db.fresh({ entities: [Event, Pet, Cat, Dog] });
    await ds.manager.insert(Cat, { id: 1 });
    await ds.manager.insert(Dog, { id: 2 });
    await ds.manager.update(Pet, [1, 2], { age: 1 });
    await historyOf(ds, Cat).record(1, 'fed');
    await ds.manager.delete(Cat, 1);
    expect(await search({ entity: Cat }, ds)).to.deep.equal([
      'pet 1 delete',
      'pet 1 fed',
      'pet 1 update',
      'pet 1 insert',
    ]);
    expect(await search({ entity: Pet }, ds)).to.have.length(6);
  });

  it('names a bad filter or cursor', async () => {
    const cases = [
      [{ actr: 'a' }, 'INVALID_ARGUMENT', "'actor'"],
      [{ entity: Depot }, 'NOT_TRACKED', 'Depot, in entity'],
      [{ entity: [] }, 'INVALID_ARGUMENT', 'entity'],
      [{ actor: {} }, 'INVALID_ARGUMENT', 'actor'],
      [{ event: 5 }, 'INVALID_ARGUMENT', 'event'],
      [{ transactionId: 'x' }, 'INVALID_ARGUMENT', 'transactionId'],
      [{ since: '05/06/2026' }, 'INVALID_TIME', 'since'],
      [{ context: 'a' }, 'INVALID_ARGUMENT', 'context'],
      [{ changed: 'totl' }, 'UNKNOWN_PROPERTY', "'total'"],
      [{ to: 1 }, 'INVALID_ARGUMENT', 'changed'],
      [{ changed: 'total', to: 'many' }, 'INVALID_ARGUMENT', 'to is'],
      [{ changed: 'total', from: MoreThan(1) }, 'INVALID_ARGUMENT', 'from is'],
      [{ changed: 'pin', to: '1' }, 'INVALID_ARGUMENT', 'redacted'],
      [{ take: 1001 }, 'INVALID_ARGUMENT', 'take'],
      [{ cursor: 'WzFd' }, 'INVALID_ARGUMENT', 'cursor'],
    ] as const;
    for (const [filter, code, word] of cases) await refused(search(filter), code, word);
  });
});
