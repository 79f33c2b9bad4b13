import { expect } from 'chai';
import { Entity, ManyToOne, PrimaryColumn } from 'typeorm';
import { FUTURE } from '../../support/database';
import { City, Club, Country, Event, Fan, Room, Tag, TagEvent, withClubs } from '../../fixtures/clubs';

withClubs('many-to-many links', (db, { since, relation }) => {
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
});
