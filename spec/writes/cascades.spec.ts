import { expect } from 'chai';
import { Column, Entity, JoinTable, ManyToMany, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { RowEvent, Tracked, undoTransaction } from 'typeorm-rowkit';
import { FUTURE, onEachDatabase, refused, times } from '../support/database';

@Entity()
class Event extends RowEvent {}

@Entity()
class TagEvent extends RowEvent {}

@Entity()
class Country {
  @PrimaryColumn('int') id: number;
}

@Entity()
class City {
  @PrimaryColumn('int') id: number;
  @ManyToOne(() => Country, { onDelete: 'CASCADE' }) country: Country;
}

@Entity()
@Tracked(() => Event)
class Club {
  @PrimaryColumn('int') id: number;
  @Column('varchar', { nullable: true, unique: true }) name: string;
  @ManyToOne(() => City, { onDelete: 'CASCADE', onUpdate: 'CASCADE' }) city: City;
  @ManyToOne(() => Club, { onDelete: 'CASCADE' }) parent: Club;
  @OneToMany(() => Room, (room) => room.club, { cascade: true }) rooms: Room[];
  @OneToMany(() => Fan, (fan) => fan.club) fans: Fan[];
  @ManyToMany(() => Tag, (tag) => tag.clubs) @JoinTable() tags: Tag[];
  @ManyToMany(() => Country) @JoinTable() tours: Country[];
}

@Entity()
@Tracked(() => Event)
class Room {
  @PrimaryColumn('int') clubId: number;
  @PrimaryColumn('int') number: number;
  @ManyToOne(() => Club, (club) => club.rooms, {
    onDelete: 'CASCADE',
    onUpdate: 'CASCADE',
    orphanedRowAction: 'delete',
  })
  club: Club;
}

@Entity()
@Tracked(() => Event)
class Fan {
  @PrimaryColumn('int') id: number;
  @ManyToOne(() => Club, (club) => club.fans, { onDelete: 'SET NULL', onUpdate: 'CASCADE' }) club: Club;
  @ManyToOne(() => Room, { onDelete: 'CASCADE', onUpdate: 'CASCADE' }) room: Room;
}

@Entity()
@Tracked(() => TagEvent)
class Tag {
  @PrimaryColumn('varchar', { length: 20 }) name: string;
  @ManyToMany(() => Club, (club) => club.tags, { onUpdate: 'CASCADE', onDelete: 'CASCADE' }) clubs: Club[];
}

onEachDatabase('cascades and links', [Event, TagEvent, Country, City, Club, Room, Fan, Tag], (db) => {
  const since = async (entity, row) => (await db.story(entity, row)).slice(1);
  const relation = (entity, name, row) => db.manager.createQueryBuilder().relation(entity, name).of(row);
  const tables = async () =>
    Promise.all(
      ['club', 'room', 'fan', 'tag', 'club_tags_tag'].map(async (name) =>
        (await db.sql(`SELECT * FROM "${name}"`)).map((row) => JSON.stringify(row)).sort(),
      ),
    );
  const lastTransaction = async () =>
    (await db.manager.find(Event, { order: { id: 'DESC' }, take: 1 }))[0].transactionId;
  const expectUndone = async (work) => {
    const before = await tables();
    await work();
    expect(await tables()).not.to.deep.equal(before);
    const result = await undoTransaction(db.ds, await lastTransaction());
    expect(await tables()).to.deep.equal(before);
    return result;
  };

  beforeEach(async () => {
    await db.manager.insert(Country, { id: 1 });
    await db.manager.insert(City, { id: 1, country: { id: 1 } });
    await db.manager.insert(Tag, [{ name: 'jazz' }, { name: 'folk' }]);
    await db.manager.insert(Club, { id: 1, name: 'Ronnie', city: { id: 1 } });
    await db.manager.insert(Room, [
      { clubId: 1, number: 1 },
      { clubId: 1, number: 2 },
    ]);
    await db.manager.insert(Fan, [
      { id: 1, club: { id: 1 } },
      { id: 2, room: { clubId: 1, number: 1 } },
    ]);
  });
  afterEach(() => db.expectAgreement(Club, Room, Fan, Tag));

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

  it('record many-to-many changes on each tracked side, by save or by the relation builder', async () => {
    await db.manager.save(Club, { id: 1, tags: [{ name: 'jazz' }], tours: [{ id: 1 }] });
    await db.manager.save(Club, { id: 1, tags: [{ name: 'folk' }] });
    await relation(Tag, 'clubs', 'jazz').add(1);
    await relation(Club, 'tags', 1).remove(['jazz', 'missing']);
    const tag = (name) => ({ relation: 'tags', key: { name } });
    expect(await since(Club, 1)).to.have.deep.members([
      ['link', tag('jazz')],
      ['link', { relation: 'tours', key: { id: 1 } }],
      ['link', tag('folk')],
      ['unlink', tag('jazz')],
      ['link', tag('jazz')],
      ['unlink', tag('jazz')],
    ]);
    expect(await since(Tag, 'jazz')).to.deep.equal(
      ['link', 'unlink', 'link', 'unlink'].map((event) => [event, { relation: 'clubs', key: { id: 1 } }]),
    );
    expect(await db.history(Club).stateAt(1, FUTURE)).not.to.have.any.keys('tags', 'relation');
  });

  it('record the links that go with a deleted row', async () => {
    await relation(Club, 'tags', 1).add(['jazz', 'folk']);
    await db.manager.remove(Tag, { name: 'folk' });
    await db.manager.delete(City, 1);
    expect(await db.names(Club, 1)).to.deep.equal(['insert', 'link', 'link', 'unlink', 'unlink', 'delete']);
    expect(await db.names(Tag, 'jazz')).to.deep.equal(['insert', 'link', 'unlink']);
  });

  it('record clear(), which never reaches another table unasked', async () => {
    if (db.family !== 'sqlite') await refused(db.manager.clear(Room), 'UNSUPPORTED_WRITE', 'Clear Fan first');
    await db.manager.clear(Fan);
    await db.manager.clear(Room);
    expect(await db.manager.countBy(Event, { event: 'delete' })).to.equal(4);
  });

  it('are refused where an untracked parent is written under another name', async () => {
    const path = `${{ sqlite: 'main', postgres: 'public', mysql: db.connection.database }[db.family]}.country`;
    await refused(db.manager.createQueryBuilder().delete().from(path).execute(), 'UNSUPPORTED_WRITE', 'Country');
  });

  it('record links that are written through an entity for the join table, once', async () => {
    @Entity('club_tags_tag')
    class Tagging {
      @PrimaryColumn('int') clubId: number;
      @PrimaryColumn('varchar') tagName: string;
      @ManyToOne(() => Tag, { onDelete: 'CASCADE' }) tag: Tag;
    }
    const { manager } = await db.join({ entities: [Event, TagEvent, Country, City, Club, Room, Fan, Tag, Tagging] });
    await manager.insert(Tagging, [
      { clubId: 1, tagName: 'jazz' },
      { clubId: 1, tagName: 'folk' },
    ]);
    await manager.delete(Tagging, { tagName: 'jazz' });
    await manager.delete(Tag, 'folk');
    expect(await db.names(Club, 1)).to.deep.equal(['insert', 'link', 'link', 'unlink', 'unlink']);
  });

  it('need the subscriber for an untracked parent too', async () => {
    const { manager } = await db.join({ subscribers: [] });
    await refused(manager.delete(Country, 1), 'SUBSCRIBER_MISSING', 'Country');
    await manager.insert(Country, { id: 2 });
  });

  describe('are undone', () => {
    beforeEach(() => relation(Club, 'tags', 1).add(['jazz', 'folk']));

    it('with parents, cascaded children and links under their own keys', async () => {
      const result = await expectUndone(() => db.manager.delete(Club, 1));
      expect(result).to.deep.equal({ inserted: 4, updated: 1, deleted: 0, linked: 2, unlinked: 0 });
    });

    it('where the rows refer to each other in a chain or a cycle', async () => {
      await db.manager.insert(
        Club,
        times(6, (index) => ({ id: index + 2, parent: { id: index + 1 } })),
      );
      await db.manager.update(Club, 1, { parent: { id: 4 } });
      await expectUndone(() => db.manager.createQueryBuilder().delete().from(Club).execute());
      await expectUndone(() =>
        db.ds.transaction(async (manager) => {
          await manager.insert(Club, [{ id: 20 }, { id: 21, parent: { id: 20 } }]);
          await manager.update(Club, 20, { parent: { id: 21 } });
        }),
      );
    });

    it('where a key changed, alone or with other columns', async () => {
      await expectUndone(() => db.manager.update(Club, 1, { id: 9 }));
      await expectUndone(() => db.manager.update(Club, 1, { id: 9, city: null }));
    });

    it('where unique values were swapped in steps', async () => {
      await db.manager.insert(Club, { id: 2, name: 'Cavern' });
      await expectUndone(() =>
        db.ds.transaction(async (manager) => {
          for (const [id, name] of [
            [1, 'spare'],
            [2, 'Ronnie'],
            [1, 'Cavern'],
          ] as const)
            await manager.update(Club, id, { name });
        }),
      );
    });

    it('not at all where a later row or link depends on an inserted one', async () => {
      await db.manager.insert(Club, { id: 2 });
      const transaction = await lastTransaction();
      await db.manager.insert(Room, { clubId: 2, number: 1 });
      await refused(undoTransaction(db.ds, transaction), 'UNDO_CONFLICT', 'Club with id = 2', 'Room with clubId = 2');
      await db.manager.delete(Room, { clubId: 2 });
      await relation(Club, 'tags', 2).add('jazz');
      await refused(undoTransaction(db.ds, transaction), 'UNDO_CONFLICT', 'club_tags_tag');
    });

    it('not at all where an untracked parent is gone', async () => {
      await db.manager.delete(City, 1);
      const before = await tables();
      await refused(undoTransaction(db.ds, await lastTransaction()), 'UNDO_CONFLICT', 'Club with id = 1');
      expect(await tables()).to.deep.equal(before);
    });
  });
});
