import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { Column, Entity, Index, ManyToOne, PrimaryColumn } from 'typeorm';
import { DiskStorage, FsColumn, RowkitSubscriber, type StoredFile, sweepFiles } from 'typeorm-rowkit';
import { failure, onEachDatabase, refused } from '../support/database';
import { bytes, contentsIn, filesIn } from '../support/files';
import { scratch } from '../support/servers';

let root: string;

@Entity()
class Post {
  @PrimaryColumn('int') id: number;
  @FsColumn({ path: () => root, nullable: true }) image: StoredFile;
}

@Entity()
class Banner {
  @PrimaryColumn('int') id: number;
  @Index() @FsColumn({ path: () => root, nullable: true }) image: StoredFile;
}

onEachDatabase('a file that several rows refer to', [Post, Banner], (db) => {
  const adopt = (table: string, id: number, key: string) =>
    db.ds
      .createQueryBuilder()
      .insert()
      .into(table)
      .values({ id })
      .execute()
      .then(() =>
        db.ds.query(`UPDATE ${table} SET image = ${db.family === 'postgres' ? '$1' : '?'} WHERE id = ${id}`, [key]),
      );
  beforeEach(() => {
    root = scratch();
    mkdirSync(join(root, 'old'));
    writeFileSync(join(root, 'old', 'logo.png'), 'logo');
    return adopt('post', 1, 'old/logo.png');
  });

  const spellings = {
    'the same key': () => 'old/logo.png',
    'a leading ./': () => './old/logo.png',
    backslashes: () => 'old\\logo.png',
    'a doubled slash': () => 'old//logo.png',
    'an absolute path': () => join(root, 'old', 'logo.png'),
  };
  for (const [name, spell] of Object.entries(spellings)) {
    it(`outlives a delete and a sweep while a row has it with ${name}`, async () => {
      await adopt('banner', 1, spell());
      await db.manager.delete(Post, 1);
      await sweepFiles(db.ds, { olderThan: 0, remove: true });
      expect(filesIn(root)).to.deep.equal({ 'old/logo.png': 'logo' });
    });

    it(`is not overwritten while a row has it with ${name}`, async () => {
      await adopt('post', 2, spell());
      await db.manager.update(Post, 1, { image: bytes('new') });
      expect(filesIn(root)).to.include({ 'old/logo.png': 'logo' });
      expect(await (await db.manager.findOneBy(Post, { id: 1 })).image.text()).to.equal('new');
    });
  }

  it('goes with the last of them', async () => {
    await adopt('post', 2, 'old/logo.png');
    await db.manager.update(Post, 1, { image: null });
    expect(contentsIn(root)).to.deep.equal(['logo']);
    await db.manager.delete(Post, 2);
    expect(contentsIn(root)).to.deep.equal([]);
  });

  it('stays under a generated key too, where the column has an index', async () => {
    await db.manager.insert(Banner, { id: 1, image: bytes('art') });
    await db.sql('INSERT INTO "banner" SELECT 2, "image" FROM "banner"');
    await db.manager.delete(Banner, 1);
    expect(contentsIn(root)).to.deep.equal(['art', 'logo']);
  });

  it('is not swept by an age that could mean months or minutes', async () => {
    await db.sql('DELETE FROM "post"');
    await refused(sweepFiles(db.ds, { olderThan: '6M', remove: true }), 'INVALID_ARGUMENT', '6M');
    expect(contentsIn(root)).to.deep.equal(['logo']);
  });
});

@Entity()
class Poster {
  @PrimaryColumn('int') id: number;
  @Column('int', { nullable: true }) parentId: number;
  @ManyToOne(() => Poster, { deferrable: 'INITIALLY DEFERRED' }) parent: Poster;
  @FsColumn({ storage: 'posters' }) image: StoredFile;
}

const storing = (storage) => ({
  entities: [Poster],
  subscribers: [RowkitSubscriber.with({ storages: { posters: storage } })],
});

onEachDatabase(
  'a COMMIT that fails',
  () => storing(new DiskStorage(scratch())),
  (db) => {
    it('puts the old bytes back, but never over those of a later commit', async () => {
      const folder = scratch();
      const storage = new DiskStorage(folder);
      const [loser, winner] = [await db.join(storing(storage)), await db.join(storing(new DiskStorage(folder)))];
      const fail = () => failure(loser.manager.update(Poster, 1, { parentId: 404, image: bytes('lost') }));
      await winner.manager.insert(Poster, { id: 1, image: bytes('first') });
      await fail();
      expect(contentsIn(folder)).to.deep.equal(['first']);

      // The other writer gets the row at the moment that the failed COMMIT lets go of it.
      const { logQueryError } = loser.logger;
      let later: Promise<unknown>;
      loser.logger.logQueryError = () => void (later ??= winner.manager.update(Poster, 1, { image: bytes('later') }));
      await fail();
      loser.logger.logQueryError = logQueryError;
      await later;
      expect(contentsIn(folder)).to.deep.equal(['later']);
    });
  },
  ['postgres'],
);
