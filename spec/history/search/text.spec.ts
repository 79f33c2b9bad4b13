import { expect } from 'chai';
import { describeEvents, RowkitSubscriber, searchEvents, searchTransactions, withEventContext } from 'typeorm-rowkit';
import { onEachDatabase, refused, times } from '../../support/database';
import { Customer, fillStore, Order, SECRET, STORE, Tag } from '../../viewer/fixtures/store';

onEachDatabase('a search for text', STORE, (db) => {
  const found = async (text: string) =>
    (await searchEvents(db.ds, { text })).events.map(({ entity, rowId, event }) => `${entity} ${rowId} ${event}`);
  beforeEach(() => fillStore(db.ds));

  it('finds old and new values, JSON, custom events and contexts', async () => {
    expect(await found('PLACED')).to.deep.equal(['orders 7 update', 'orders 7 insert']);
    expect(await found('glass teapot ')).to.deep.equal(['line 2 delete', 'line 2 insert']);
    expect(await found('basic')).to.deep.equal(['customer 1 update', 'customer 1 insert']);
    expect(await found('approved')).to.deep.equal(['customer 1 plan_review']);
    expect(
      (await searchTransactions(db.ds, { text: 'post /orders' })).transactions.map(({ actor }) => actor),
    ).to.deep.equal(['checkout']);
  });

  it('takes any character as itself, in any letter case', async () => {
    const names = ['100%_!', 'say "hi"\\n', 'Łódź ÉCOLE', 'ΟΔΟΣ', 'İzmir', '東京 🍵', 'two\nlines', "it's <b>"];
    await db.manager.insert(
      Tag,
      [...names, '100 per cent'].map((name, index) => ({ id: 10 + index, name })),
    );
    const typed = ['0%_!', '"HI"\\N', 'łÓdŹ école', 'οδος', 'İZMIR', '京 🍵', 'TWO\nLINES', "'S <B>"];
    for (const [index, text] of typed.entries())
      expect(await found(text), text).to.deep.equal([`tag ${10 + index} insert`]);
    for (const text of ['', '  ', 5, '\0'])
      await refused(searchEvents(db.ds, { text } as never), 'INVALID_ARGUMENT', 'text is');
  });

  it("matches neither a property's name nor a hidden value", async () => {
    for (const text of [SECRET, 'quantity', 'seats', 'ticket', 'tags', 'redacted', 'rowkit'])
      expect(await found(text), text).to.deep.equal([]);
  });

  it("reads the table once, also for text that is in a property's name", async () => {
    await db.manager.insert(
      Tag,
      times(1500, (index) => ({ id: 10 + index, name: index === 0 ? 'Surname' : 'other' })),
    );
    const statements = await db.statements(async () => expect(await found('name')).to.deep.equal(['tag 10 insert']));
    expect(statements).to.have.length(2);
  });

  it('describes an actor by its row, where it is a key of the actor entity', async () => {
    for (const actor of [2, 3, '02', '99999999999', 'import'])
      await withEventContext({ actor }, () => db.manager.update(Order, 7, { status: `by ${actor}` }));
    const ds = await db.join({ subscribers: [RowkitSubscriber.with({ actorEntity: Customer })] });
    const described = await describeEvents(ds, (await searchEvents(ds, { text: 'by ' })).events);
    expect(described.map(({ actorLabel }) => actorLabel).reverse()).to.deep.equal([
      'Harbour Café (Leith)',
      ...times(4, () => undefined),
    ]);
    const wrong = await db.join({ subscribers: [RowkitSubscriber.with({ actorEntity: 'Usr' })] });
    await refused(describeEvents(wrong, []), 'INVALID_CONFIGURATION', 'actorEntity');
  });
});
