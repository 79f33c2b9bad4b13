import { expect } from 'chai';
import { In } from 'typeorm';
import { undoTransaction } from 'typeorm-rowkit';
import { FUTURE, refused, times } from '../../support/database';
import { bytes } from '../../support/files';
import { Card, Page, Person, renames, withPeople } from '../../fixtures/people';

withPeople('undoTransaction', (db, { people, person, lastEvent, undoLast }) => {
  it('reverses a bulk update, beside later changes of other columns, and can itself be undone', async () => {
    const rows = await db.manager.save(
      Person,
      times(12, (n) => ({ name: `p${n}`, n })),
    );
    await db.manager.createQueryBuilder().update(Person).set({ n: 100 }).execute();
    const { transactionId } = await lastEvent();
    await db.manager.update(Person, rows[0].id, { email: 'later' });
    const numbers = async () => (await db.manager.find(Person, { order: { id: 'ASC' } })).map(({ n }) => n);
    const counts = { inserted: 0, updated: 12, deleted: 0, linked: 0, unlinked: 0 };
    expect([await undoTransaction(db.ds, transactionId, { dryRun: true }), await numbers()]).to.deep.equal([
      counts,
      times(12, () => 100),
    ]);
    expect([await undoTransaction(db.manager, ` ${transactionId.toUpperCase()} `), await numbers()]).to.deep.equal([
      counts,
      times(12, (n) => n),
    ]);
    await undoLast();
    expect([await numbers(), await db.manager.countBy(Person, { email: 'later' })]).to.deep.equal([
      times(12, () => 100),
      1,
    ]);
  });

  it('refuses whole, naming the rows, if a later change conflicts', async () => {
    const [a, b, c] = await db.manager.save(
      Person,
      times(3, () => ({ name: 'Al' })),
    );
    await db.manager.update(Person, { name: 'Al' }, { n: 1 });
    const { transactionId } = await lastEvent();
    await db.manager.update(Person, a.id, { n: 2 });
    await db.manager.delete(Person, b.id);
    await refused(
      undoTransaction(db.ds, transactionId),
      'UNDO_CONFLICT',
      `id = ${a.id} has a later change of n`,
      `id = ${b.id} has been deleted`,
    );
    expect(await db.manager.findOneBy(Person, { id: c.id })).to.include({ n: 1 });
  });

  it('refuses if a value was never recorded, or the transaction is unknown or pruned', async () => {
    await db.manager.insert(Card, { id: 1, pin: '1', cache: 'x' });
    await db.manager.update(Card, 1, { pin: '2', n: 1 });
    await refused(undoLast(), 'VALUE_NOT_RECORDED', 'Card.pin', 'id = 1');
    await undoLast({ skipUnrecorded: true });
    expect(await db.manager.findOneBy(Card, { id: 1 })).to.include({ pin: '2', n: 0 });
    await db.history(Card).prune({ before: FUTURE });
    await refused(undoLast(), 'VALUE_NOT_RECORDED', 'pruned');
    await refused(undoTransaction(db.ds, '0b0e8a52-3b1c-4c7e-9a55-2f8f4a7d1c10'), 'TRANSACTION_NOT_FOUND');
    await refused(undoTransaction(db.ds, 'last'), 'INVALID_ARGUMENT');
  });

  it('refuses a transaction of which a part has been pruned or erased', async () => {
    const [a, b] = [await person(), await person()];
    await db.manager.update(Person, { id: In([a.id, b.id]) }, { n: 1 });
    const { transactionId: transfer } = await lastEvent();
    await people().erase(a.id);
    await refused(undoTransaction(db.ds, transfer), 'VALUE_NOT_RECORDED', 'pruned or erased');

    await db.ds.transaction((manager) =>
      manager.update(Person, b.id, { n: 2 }).then(() => manager.insert(Page, { id: 1 })),
    );
    const { transactionId: order } = await lastEvent();
    await db.manager.update(Person, b.id, { name: 'Bo' });
    await people().prune({ before: FUTURE });
    await refused(undoTransaction(db.ds, order), 'VALUE_NOT_RECORDED');
    expect(await undoTransaction(db.ds, order, { skipUnrecorded: true })).to.include({ deleted: 1, updated: 0 });
  });

  it('sees a later change that the values do not show', async () => {
    await db.manager.insert(Card, { id: 1, pin: '1', cache: 'x' });
    const { transactionId: card } = await lastEvent();
    await db.manager.update(Card, 1, { pin: '2' });
    await refused(undoTransaction(db.ds, card), 'UNDO_CONFLICT', 'later change of pin');
    await db.manager.insert(Page, { id: 1, loose: bytes('one') });
    const { transactionId: page } = await lastEvent();
    await db.manager.update(Page, 1, { loose: bytes('two') });
    await refused(undoTransaction(db.ds, page), 'UNDO_CONFLICT', 'later change of loose');
  });

  it('runs hooks, unless it is told not to', async () => {
    const { id } = await person();
    await db.manager.update(Person, id, { name: 'Bo' });
    await undoLast();
    await undoLast({ listeners: false });
    expect([renames, (await db.manager.findOneBy(Person, { id })).name]).to.deep.equal([['Bo', 'Al'], 'Bo']);
  });
});
