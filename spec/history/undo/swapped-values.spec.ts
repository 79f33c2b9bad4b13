import { expect } from 'chai';
import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn, Unique } from 'typeorm';
import { RowEvent, Tracked } from 'typeorm-rowkit';
import { moment, onEachDatabase, refused } from '../../support/database';

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event)
class Album {
  @PrimaryColumn('int') id: number;
  @OneToMany(() => Song, (song) => song.album) songs: Song[];
}

@Entity()
@Unique(['place'])
@Tracked(() => Event)
class Song {
  @PrimaryColumn('int') id: number;
  @Column('int') place: number;
  @ManyToOne(() => Album, (album) => album.songs) album: Album;
}

onEachDatabase('revert of children that have passed unique values round', [Event, Album, Song], (db) => {
  let then: Date;
  const revert = () => db.history(Album).revert(1, then, { relations: ['songs'] });
  const places = async () => (await db.manager.find(Song, { order: { id: 'ASC' } })).map(({ place }) => place);
  beforeEach(async () => {
    await db.manager.insert(Album, { id: 1 });
    await db.manager.insert(
      Song,
      [1, 2, 3].map((id) => ({ id, place: id, album: { id: 1 } })),
    );
    then = await moment();
    for (const [id, place] of [
      [2, 99],
      [3, 2],
      [1, 3],
      [2, 1],
    ])
      await db.manager.update(Song, id, { place });
  });
  afterEach(() => db.expectAgreement(Song));

  it('goes back by way of a value that one of them had meanwhile', async () => {
    await revert();
    expect(await places()).to.deep.equal([1, 2, 3]);
  });

  it('is refused whole where another row has taken that', async () => {
    await db.manager.insert(Song, { id: 4, place: 99 });
    await refused(revert(), 'UNDO_CONFLICT');
    expect(await places()).to.deep.equal([3, 1, 2, 99]);
  });
});
