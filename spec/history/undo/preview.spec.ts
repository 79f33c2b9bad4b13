import { expect } from 'chai';
import { historyOf, undoTransaction } from 'typeorm-rowkit';
import { failure, onEachDatabase, refused } from '../../support/database';
import { Event, fillStore, Line, Order, STORE } from '../../viewer/fixtures/store';

onEachDatabase('the preview of an undo or a revert', STORE, (db) => {
  let placed: Date, listed;
  const onChanges = (all) =>
    (listed = all.map(({ event, label, changes }) => [
      event.event,
      label,
      ...changes.filter(({ path }) => /status|quantity/.test(path)),
    ]));
  const transactionOf = async (actor) => (await db.manager.findOneBy(Event, { actor })).transactionId;
  beforeEach(async () => (placed = await fillStore(db.ds)));

  it('lists the rows and values of a dry run', async () => {
    const events = await db.manager.count(Event);
    await undoTransaction(db.ds, await transactionOf('warehouse'), { dryRun: true, onChanges });
    expect(listed).to.deep.equal([['update', 'A-1042', { path: 'status', from: 'shipped', to: 'placed' }]]);
    await db.history(Order).revert(7, placed, { relations: ['lines'], dryRun: true, onChanges });
    expect(listed).to.have.deep.members([
      ['update', 'A-1042', { path: 'status', from: 'shipped', to: 'placed' }],
      ['update', 'Assam, 500 g', { path: 'quantity', from: 3, to: 2 }],
      ['insert', 'Glass teapot', { path: 'quantity', from: undefined, to: 1 }],
    ]);
    expect(await db.manager.count(Event)).to.equal(events);
  });

  it("leaves out the caller's earlier writes, and is undone by a throw", async () => {
    await db.ds.transaction(async (manager) => {
      await manager.update(Order, 7, { status: 'lost' });
      await historyOf(manager, Line).revert(1, placed, { onChanges });
      await failure(historyOf(manager, Line).revert(2, placed, { onChanges: () => Promise.reject(new Error('No.')) }));
    });
    expect(listed).to.deep.equal([['update', 'Assam, 500 g', { path: 'quantity', from: 3, to: 2 }]]);
    expect(await db.manager.find(Line)).to.have.length(1);
  });

  it('gives the rows of a conflict as data', async () => {
    await db.manager.update(Order, 7, { status: 'lost' });
    const { conflicts } = await refused(undoTransaction(db.ds, await transactionOf('warehouse')), 'UNDO_CONFLICT');
    expect(conflicts).to.deep.equal([{ entity: 'Order', rowId: '7', problem: 'has a later change of status' }]);
  });
});
