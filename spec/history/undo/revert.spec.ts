import { expect } from 'chai';
import { FUTURE, moment, refused } from '../../support/database';
import { Card, Person, renames, withPeople } from '../../fixtures/people';

withPeople('revert', (db, { people, person }) => {
  it('is an ordinary write of the stored values, with hooks and an event', async () => {
    const { id } = await person({ hash: 'a' });
    const then = await moment();
    await db.manager.update(Person, id, { name: 'Bo', hash: 'b', n: 2 });
    expect(await people().revert(id, then))
      .to.be.instanceOf(Person)
      .and.include({ name: 'Al', hash: '#a', n: 0, version: 3 });
    await people().revert(id, then);
    expect([await db.names(Person, id), renames]).to.deep.equal([
      ['insert', 'update', 'update'],
      ['Bo', 'Al'],
    ]);
  });

  it('brings a deleted row back under its own generated key', async () => {
    const { id } = await person({ email: 'al@example.com' });
    const [then, row] = [await moment(), await db.manager.findOneBy(Person, { id })];
    await db.manager.delete(Person, id);
    await refused(people().revert(id, FUTURE), 'ROW_NOT_FOUND', 'Person');
    await people().revert(id, then);
    expect([await db.manager.find(Person), await db.names(Person, id)]).to.deep.equal([
      [row],
      ['insert', 'delete', 'insert'],
    ]);
  });

  it('refuses to bring back a row that needs a value which was never recorded', async () => {
    await db.manager.insert(Card, { id: 1, cache: 'x' });
    const then = await moment();
    await db.manager.delete(Card, 1);
    await refused(db.history(Card).revert(1, then), 'VALUE_NOT_RECORDED', 'Card.cache');
  });
});
