import { expect } from 'chai';
import { collect, FUTURE, moment, onEachDatabase, refused } from '../../support/database';
import { Line, Order, STORE } from '../../viewer/fixtures/store';

onEachDatabase('keepLast and the order of allAt', STORE, (db) => {
  it("prunes all but each row's newest events", async () => {
    await db.manager.insert(
      Line,
      [1, 2].map((id) => ({ id, title: 'Tea', quantity: 0 })),
    );
    await db.manager.update(Line, 1, { quantity: 1 });
    const early = await moment();
    for (const quantity of [2, 3, 4]) await db.manager.update(Line, 1, { quantity });
    const lines = db.history(Line);
    await lines.prune({ before: early, keepLast: 1 });
    expect(await db.names(Line, 1)).to.deep.equal(['snapshot', 'update', 'update', 'update']);
    expect(await lines.prune({ keepLast: 2 })).to.deep.equal({ rows: 1, removed: 1, snapshots: 1 });
    expect([await db.story(Line, 1), await db.names(Line, 2)]).to.deep.equal([
      [
        ['snapshot', { id: 1, title: 'Tea', quantity: 2, 'order.id': null }],
        ['update', { quantity: 3 }],
        ['update', { quantity: 4 }],
      ],
      ['insert'],
    ]);
    for (const keepLast of [0, 1.5, '2'])
      await refused(lines.prune({ before: FUTURE, keepLast } as never), 'INVALID_ARGUMENT', 'keepLast');
    for (const options of [{}, { before: undefined, keepLast: 1 }]) await refused(lines.prune(options), 'INVALID_TIME');
  });

  it('sorts past rows by the values that they had then, across batches', async () => {
    const rows = [
      ['b', '9.50', 'x'],
      ['C', '10.00', null],
      ['a', '9.50', 'y'],
    ];
    await db.manager.insert(
      Order,
      rows.map(([number, total, delivery], index) => ({ id: index + 1, number, total, delivery, status: '' })),
    );
    const then = await moment();
    await db.manager.update(Order, 1, { total: '99.00' });
    const ids = async (order, where?) =>
      (await collect(db.history(Order).allAt(then, { order, where, batchSize: 2 }))).map(({ id }) => id);
    expect(await ids({ number: 'ASC' })).to.deep.equal([3, 1, 2]);
    expect(await ids({ total: 'desc', id: -1 })).to.deep.equal([2, 3, 1]);
    expect(await ids({ delivery: { direction: 'DESC', nulls: 'LAST' } })).to.deep.equal([3, 1, 2]);
    expect(await ids({ delivery: 'ASC' }, [{ id: 2 }, { id: 3 }])).to.deep.equal([3, 2]);
    await refused(ids({ totl: 'ASC' }), 'UNKNOWN_PROPERTY');
    await refused(ids({ total: 'UP' }), 'INVALID_ARGUMENT');
  });
});
