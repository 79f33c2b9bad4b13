import { expect } from 'chai';
import { Entity, Index, PrimaryColumn } from 'typeorm';
import { FsColumn, MemoryStorage, RowEvent, RowkitSubscriber, StoredFile, Tracked } from 'typeorm-rowkit';
import { onEachDatabase, samplingEveryWrite } from '../support/database';
import { bytes } from '../support/files';

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event)
class Album {
  @PrimaryColumn('int') id: number;
  @FsColumn({ storage: 'covers' }) cover: StoredFile;
  // With an index, a removal first searches for other rows that have the key.
  @Index() @FsColumn({ storage: 'booklets', nullable: true }) booklet: StoredFile;
}

const covers = new MemoryStorage();
const setup = {
  entities: [Event, Album],
  subscribers: [RowkitSubscriber.with({ storages: { covers, booklets: new MemoryStorage() } })],
};

onEachDatabase('a replacement that keeps its key', setup, (db) => {
  samplingEveryWrite();
  afterEach(() => delete covers.copy);

  const otherWork = {
    'a search before a removal from another storage': (manager) => manager.update(Album, 1, { booklet: null }),
    'raw SQL, whose settings a checkpoint must follow': (manager) => manager.query('SELECT 1'),
  };
  for (const [title, work] of Object.entries(otherWork)) {
    it(`is put in place after every statement but COMMIT, in a transaction with ${title}`, async () => {
      await db.manager.insert(Album, { id: 1, cover: bytes('old'), booklet: bytes('booklet') });
      const logged = await db.statements(() =>
        db.ds.transaction(async (manager) => {
          await manager.update(Album, 1, { cover: bytes('new') });
          await work(manager);
          covers.copy = (from, to) => {
            db.ds.logger.logQuery('copy');
            return MemoryStorage.prototype.copy.call(covers, from, to);
          };
        }),
      );
      expect(logged.slice(logged.indexOf('copy'), logged.indexOf('COMMIT'))).to.deep.equal(['copy', 'copy']);
      expect(await (await db.manager.findOneBy(Album, { id: 1 })).cover.text()).to.equal('new');
    });
  }
});
