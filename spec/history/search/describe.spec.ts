import { expect } from 'chai';
import { describeEvents, searchEvents } from 'typeorm-rowkit';
import { as, Customer, Depot, Line, Order, Tag, withShop } from '../../fixtures/shop';
import { moment, refused, times } from '../../support/database';

withShop('describeEvents', (db, { stock, tags }) => {
  const described = async (filter) =>
    (await describeEvents(db.ds, (await searchEvents(db.ds, filter)).events))
      .map(({ label, changes }) => [label, changes])
      .reverse();

  it('reaches into JSON, and labels rows and relations as they were called then', async () => {
    await stock();
    await db.manager.insert(Depot, { id: 1, name: 'Leeds' });
    await db.manager.update(Customer, 1, { settings: { seats: 3, old: 1, same: [1] } });
    const since = await moment();
    await as('a', () => db.manager.update(Customer, 1, { settings: { seats: 5, same: [1] }, pin: '1234' }));
    await as('a', () => db.manager.update(Order, 1, { customer: { id: 2 }, depot: { id: 1 } }));
    await as('a', () => db.manager.update(Line, 1, { quantity: 2 }));
    const until = await moment();
    await db.manager.update(Customer, [1, 2], { name: 'Renamed' });

    const redacted = { $rowkit: 'redacted' };
    expect(await described({ since, until })).to.deep.equal([
      [
        'Ann',
        [
          { path: 'pin', from: redacted, to: redacted },
          { path: 'settings.old', from: 1, to: undefined },
          { path: 'settings.seats', from: 3, to: 5 },
        ],
      ],
      [
        'Order #1',
        [
          { path: 'customer', from: 1, to: 2, fromLabel: 'Ann', toLabel: 'Bo' },
          { path: 'depot', from: null, to: 1, fromLabel: null, toLabel: 'Leeds' },
        ],
      ],
      ['1', [{ path: 'quantity', from: 1, to: 2 }]],
    ]);
  });

  it('names deleted rows, and shows links as changes of their relation', async () => {
    await stock();
    const since = await moment();
    await as('a', () => tags().add('rush'));
    await as('a', () => db.manager.delete(Tag, 'gift'));
    expect(await described({ since, entity: Order })).to.deep.equal([
      ['Order #1', [{ path: 'tags', from: undefined, to: 'rush', fromLabel: null, toLabel: 'Rush' }]],
      ['Order #1', [{ path: 'tags', from: 'gift', to: undefined, fromLabel: 'Gift', toLabel: null }]],
    ]);
    expect(await described({ event: 'delete' })).to.deep.equal([
      [
        'Gift',
        [
          { path: 'code', from: 'gift', to: undefined },
          { path: 'name', from: 'Gift', to: undefined },
        ],
      ],
    ]);
  });

  it('does not name a row by what was erased', async () => {
    await stock();
    await db.history(Customer).erase(1, { properties: ['name'] });
    expect(JSON.stringify(await described({}))).not.to.include('Ann');
  });

  it('takes no more statements for more events, and refuses what is no event', async () => {
    await stock();
    await db.manager.insert(
      Line,
      times(30, (id) => ({ id: id + 10, order: { id: 1 + (id % 2) } })),
    );
    const { events } = await searchEvents(db.ds, { entity: Line });
    const cost = async (count) => (await db.statements(() => describeEvents(db.ds, events.slice(0, count)))).length;
    expect(await cost(30)).to.equal(await cost(1));
    await refused(describeEvents(db.ds, { events } as never), 'INVALID_ARGUMENT', 'array');
  });
});
