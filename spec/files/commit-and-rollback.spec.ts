import { createReadStream, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { expect } from 'chai';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { FsColumn, MemoryStorage, RowkitSubscriber, StoredFile, sweepFiles } from 'typeorm-rowkit';
import { failure, refused, rolledBack, times } from '../support/database';
import { bytes, filesIn } from '../support/files';
import { Book, failing, root, withBooks } from '../fixtures/books';

withBooks('files in a transaction', (db, { load, book, files, changes }) => {
  it('refuse a change once the commit has begun', async () => {
    const dataSource = await db.fresh();
    dataSource.subscribers.push({
      beforeTransactionCommit: ({ manager }) => manager.insert(Book, { id: 1, cover: bytes('late') }),
    });
    await refused(
      dataSource.transaction(() => Promise.resolve()),
      'UNSUPPORTED_WRITE',
      'beforeTransactionCommit',
    );
    expect([await dataSource.manager.count(Book), filesIn(root)]).to.deep.equal([0, {}]);
  });
  for (const [title, change] of Object.entries(changes)) {
    it(`keep the old bytes and no new file when ${title} is rolled back, whole or to a savepoint`, async () => {
      await book({ scan: bytes('old scan') });
      const before = filesIn(root);
      await rolledBack(db.ds, (manager) => manager.transaction(change));
      expect(filesIn(root)).to.deep.equal(before);
      await db.ds.transaction((manager) => rolledBack(manager, change));
      expect(filesIn(root)).to.deep.equal(before);
    });
  }

  it('show a transaction its own replacement, and others the old bytes until the commit', async () => {
    const { cover } = await book();
    await db.ds.transaction(async (manager) => {
      for (const version of ['first', 'second']) {
        await manager.save(Object.assign(await load(manager), { cover: bytes(version) }));
        expect([await (await load(manager)).cover.text(), await cover.text()]).to.deep.equal([version, 'old']);
      }
      await rolledBack(manager, (inner) => inner.update(Book, 1, { cover: bytes('third') }));
      expect(await (await load(manager)).cover.text()).to.equal('second');
    });
    expect(filesIn(root)).to.deep.equal({ [cover.key]: 'second' });
  });

  it('can be saved again after a rollback', async () => {
    const row = db.manager.create(Book, { id: 1, cover: bytes('abc') });
    await rolledBack(db.ds, (manager) => manager.save(row));
    await db.manager.save(row);
    expect(files()).to.deep.equal(['abc']);
  });

  it('keep the old file whole when the source fails, is missing or is too large', async () => {
    await book();
    const error = new RangeError('The client went away.');
    for (const property of ['cover', 'scan']) {
      expect(await failure(db.manager.update(Book, 1, { [property]: failing(error) }))).to.equal(error);
      for (const missing of [
        () => StoredFile.fromPath(join(root, 'none')),
        () => createReadStream(join(root, 'none')),
      ]) {
        expect(await failure(db.manager.save(Book, { id: 1, title: 'x', [property]: missing() }))).to.include({
          code: 'ENOENT',
        });
      }
    }
    let read = 0;
    const endless = new Readable({ read: () => void endless.push(Buffer.alloc(600, read++)), highWaterMark: 1 });
    await refused(db.manager.update(Book, 1, { cover: endless as never }), 'FILE_TOO_LARGE', 'Book.cover', '1000');
    expect(read).to.be.below(10);
    expect([files(), (await load()).title]).to.deep.equal([['old'], '']);
  });

  it('fail the write when the folder cannot be written', async () => {
    writeFileSync(root, 'a file where the folder should be');
    expect((await failure(book())).code).to.be.oneOf(['ENOTDIR', 'EEXIST']);
    expect(await db.manager.count(Book)).to.equal(0);
  });

  it('end with the bytes of the last commit under concurrent replacements', async () => {
    await book();
    await Promise.all(
      times(12, (index) =>
        db.manager.update(Book, 1, { title: `v${index}`, cover: bytes(`v${index}`), scan: bytes(`v${index}`) }),
      ),
    );
    const { title } = await load();
    expect(files()).to.deep.equal([title, title]);
  });

  describe('in a storage that fails', () => {
    @Entity('book')
    class Flaky {
      @PrimaryColumn('int') id: number;
      @Column('varchar', { default: '' }) title: string;
      @FsColumn({ storage: 'flaky', nullable: true }) cover: StoredFile;
    }
    const start = async () => {
      const [storage, errors] = [new MemoryStorage(), []];
      const { manager } = await db.join({
        entities: [Flaky],
        subscribers: [RowkitSubscriber.with({ storages: { flaky: storage }, onError: (error) => errors.push(error) })],
      });
      return { storage, errors, manager, row: await manager.save(Flaky, { id: 1, cover: bytes('old') }) };
    };

    it('report a failed delete to onError, and the write stands', async () => {
      const { storage, errors, manager } = await start();
      storage.delete = () => Promise.reject(new RangeError('Denied.'));
      await manager.delete(Flaky, 1);
      expect([errors.map(({ message }) => message), await manager.count(Flaky)]).to.deep.equal([['Denied.'], 0]);
    });

    it('roll the row back when the replacement cannot be put in place', async () => {
      const { storage, manager, row } = await start();
      const copy = storage.copy.bind(storage);
      storage.copy = (from, to) => (from.includes('-new-') ? Promise.reject(new RangeError('Full.')) : copy(from, to));
      expect(await failure(manager.update(Flaky, 1, { title: 'x', cover: bytes('new') }))).to.be.instanceOf(RangeError);
      expect([await row.cover.text(), (await manager.findOneBy(Flaky, { id: 1 })).title]).to.deep.equal(['old', '']);
      expect(await sweepFiles(manager)).to.include({ files: 1 });
    });
  });

  if (db.family !== 'mysql') {
    it('get their old bytes back when the COMMIT itself fails', async () => {
      await book();
      await db.sql('CREATE TABLE "late" ("shelf" int REFERENCES "shelf" ("id") DEFERRABLE INITIALLY DEFERRED)');
      const other = await db.join();
      const doomed = other.transaction(async (manager) => {
        await manager.update(Book, 1, { cover: bytes('new'), scan: bytes('new') });
        await db.sql('INSERT INTO "late" VALUES (404)', manager);
      });
      expect((await failure(doomed)).message).to.match(/foreign key/i);
      await db.sql('DROP TABLE "late"');
      expect(files()).to.deep.equal(['old']);
    });
  }
});
