import { expect } from 'chai';
import { itUnderOrm, refused, times } from '../../support/database';
import { City, Club, Country, Event, Fan, Room, withClubs } from '../../fixtures/clubs';

withClubs('cascades', (db, { since, relation }) => {
  it('record ON DELETE CASCADE and SET NULL to any depth, through untracked parents', async () => {
    await db.manager.delete(Country, 1);
    expect([await db.names(Club, 1), await db.names(Room, [1, 2]), await db.names(Fan, 2)]).to.deep.equal(
      times(3, () => ['insert', 'delete']),
    );
    expect(await since(Fan, 1)).to.deep.equal([['update', { 'club.id': null }]]);
  });

  it('record each row of a self-reference and a cycle once', async () => {
    await db.manager.insert(
      Club,
      times(10, (index) => ({ id: index + 2, parent: { id: index + 1 } })),
    );
    await db.manager.update(Club, 1, { parent: { id: 5 } });
    await db.manager.delete(Club, [3, 4]);
    expect([
      await db.manager.count(Club),
      await db.manager.countBy(Event, { entity: 'club', event: 'delete' }),
    ]).to.deep.equal([0, 11]);
  });

  it('record ON UPDATE CASCADE, where a changed key is a delete and an insert', async () => {
    await db.manager.update(City, 1, { id: 5 });
    expect(await since(Club, 1)).to.deep.equal([['update', { 'city.id': 5 }]]);
    await db.manager.update(Club, 1, { id: () => 'id + 8' });
    expect([
      await db.names(Club, 1),
      await db.names(Club, 9),
      await db.names(Room, [1, 2]),
      await db.names(Room, [9, 2]),
    ]).to.deep.equal([['insert', 'update', 'delete'], ['insert'], ['insert', 'delete'], ['insert']]);
    expect([await since(Fan, 1), await since(Fan, 2)]).to.deep.equal([
      [['update', { 'club.id': 9 }]],
      [['update', { 'room.clubId': 9 }]],
    ]);
  });

  it('record an update that names its own key unchanged as an ordinary one', async () => {
    await db.manager.update(Club, 1, { id: 1, name: 'Scott' });
    expect([await since(Club, 1), await since(Room, [1, 1])]).to.deep.equal([[['update', { name: 'Scott' }]], []]);
  });

  it('record orphans that a save deletes or unlinks', async () => {
    await db.manager.save(Club, { id: 1, rooms: [{ clubId: 1, number: 1 }], fans: [{ id: 2 }] });
    expect(await db.names(Room, [1, 2])).to.deep.equal(['insert', 'delete']);
    expect([await since(Fan, 1), await since(Fan, 2)]).to.deep.equal([
      [['update', { 'club.id': null }]],
      [['update', { 'club.id': 1 }]],
    ]);
  });

  it('record the one-to-many and many-to-one relation builders', async () => {
    await relation(Club, 'fans', 1).add(2);
    await relation(Fan, 'club', 2).set(null);
    expect(await since(Fan, 2)).to.deep.equal([
      ['update', { 'club.id': 1 }],
      ['update', { 'club.id': null }],
    ]);
  });

  it('record clear(), which never reaches another table unasked', async () => {
    if (db.family !== 'sqlite') await refused(db.manager.clear(Room), 'UNSUPPORTED_WRITE', 'Clear Fan first');
    await db.manager.clear(Fan);
    await db.manager.clear(Room);
    expect(await db.manager.countBy(Event, { event: 'delete' })).to.equal(4);
  });

  itUnderOrm('are refused where an untracked parent is written under another name', async () => {
    const path = `${{ sqlite: 'main', postgres: 'public', mysql: db.connection.database }[db.family]}.country`;
    await refused(db.manager.createQueryBuilder().delete().from(path).execute(), 'UNSUPPORTED_WRITE', 'Country');
  });

  itUnderOrm('need the subscriber for an untracked parent too', async () => {
    const { manager } = await db.join({ subscribers: [] });
    await refused(manager.delete(Country, 1), 'SUBSCRIBER_MISSING', 'Country');
    await manager.insert(Country, { id: 2 });
  });
});
