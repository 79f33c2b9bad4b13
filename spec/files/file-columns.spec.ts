import { createReadStream, existsSync, mkdirSync, readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import { Column, DeleteDateColumn, Entity, In, ManyToOne, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';
import {
  copyRow,
  FsColumn,
  MemoryStorage,
  onColumnChange,
  RowEvent,
  RowkitSubscriber,
  StoredFile,
  sweepFiles,
  Tracked,
} from 'typeorm-rowkit';
import { failure, onEachDatabase, refused, rolledBack, times } from '../support/database';
import { bytes, contentsIn, filesIn } from '../support/files';
import { scratch } from '../support/servers';

let root: string;
let hook;

@Entity()
class Event extends RowEvent {}

@Entity()
class Shelf {
  @PrimaryColumn('int') id: number;
}

@Entity()
class Book {
  @PrimaryColumn('int') id: number;
  @Column('varchar', { default: '' }) title: string;
  @FsColumn({ path: () => root, nullable: true, maxBytes: 1000 }) cover: StoredFile | null;
  @FsColumn({ path: () => root, nullable: true, newOnUpdate: true }) scan: StoredFile | null;
  @ManyToOne(() => Shelf, { onDelete: 'CASCADE' }) shelf: Shelf;
  @DeleteDateColumn() deletedAt: Date;
}

@Entity()
@Tracked(() => Event)
class Poster {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar', { select: false, nullable: true }) secret: string;
  @FsColumn({ path: () => root, nullable: true }) image: StoredFile | null;
  @ManyToOne(() => Shelf) shelf: Shelf;
}
onColumnChange(Poster)
  .before('image', function (from, to) {
    return hook?.call(this, 'before', from, to);
  })
  .after('image', function (from, to) {
    return hook?.call(this, 'after', from, to);
  });

const failing = (error: Error) =>
  Readable.from(
    (async function* () {
      yield Buffer.from('half');
      throw error;
    })(),
  );

onEachDatabase('file columns', [Event, Shelf, Book, Poster], (db) => {
  beforeEach(() => ([root, hook] = [join(scratch(), 'files'), undefined]));
  const load = (manager = db.manager, id = 1) => manager.findOneBy(Book, { id });
  const book = (values = {}) => db.manager.save(db.manager.create(Book, { id: 1, cover: bytes('old'), ...values }));
  const files = () => contentsIn(root);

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

  it('store a file under a random key, and read it back in every way', async () => {
    const saved = await book({ cover: StoredFile.from(Buffer.from('0123456789')) });
    const { cover } = await load();
    expect(cover.key)
      .to.match(/^(..)\/\1[0-9a-f]{30}$/)
      .and.equal(saved.cover.key);
    expect(await db.sql('SELECT "cover" FROM "book"')).to.deep.equal([{ cover: cover.key }]);
    expect(readFileSync(cover.path, 'utf8')).to.equal('0123456789');
    expect([
      await saved.cover.text(),
      await cover.buffer(),
      await text(cover.stream({ start: 2, end: 4 })),
      (await cover.stat()).size,
    ]).to.deep.equal(['0123456789', Buffer.from('0123456789'), '234', 10]);
    expect(JSON.stringify({ cover })).to.equal(`{"cover":"${cover.key}"}`);
    expect(await db.manager.countBy(Book, { cover })).to.equal(1);
    await refused(() => cover.stream({ start: 5, end: 2 }), 'INVALID_ARGUMENT');
  });

  it('take every kind of source, bare or wrapped', async () => {
    const path = join(scratch(), 'source');
    writeFileSync(path, 'abc');
    const handle = await open(path);
    const makers = [
      () => Buffer.from('abc'),
      () => new TextEncoder().encode('abc'),
      () => new Blob(['abc']),
      () => new Blob(['abc']).stream(),
      () => createReadStream(path),
      () => Readable.from(['a', 'bc']),
      () => handle,
    ];
    const uploads = [
      StoredFile.fromUpload({ originalname: 'x', path }),
      StoredFile.fromUpload({ originalname: 'x', buffer: Buffer.from('abc') }),
    ];
    const sources = [
      ...makers.map((make) => make()),
      ...makers.map((make) => StoredFile.from(make())),
      StoredFile.fromPath(path),
      ...uploads,
    ];
    await db.manager.save(
      Book,
      sources.map((cover, id) => ({ id, cover: cover as never })),
    );
    await handle.close();
    expect(files()).to.deep.equal(sources.map(() => 'abc'));
  });

  it('refuse a string or a plain object, which may come from a request', async () => {
    const { cover } = await book();
    for (const value of [
      '/etc/passwd',
      cover.key,
      { key: cover.key },
      { path: '/etc/passwd' },
      { type: 'Buffer', data: [1] },
      5,
    ]) {
      await refused(() => StoredFile.from(value as never), 'INVALID_FILE');
      await refused(db.manager.save(Book, { id: 2, cover: value as never }), 'INVALID_FILE', 'Book.cover');
      await refused(db.manager.insert(Book, { id: 2, cover: value as never }), 'INVALID_FILE');
      await refused(db.manager.update(Book, 1, { cover: value as never }), 'INVALID_FILE');
    }
    await refused(db.manager.update(Book, 1, { scan: () => 'cover' }), 'UNSUPPORTED_WRITE', 'Book.scan');
    expect(files()).to.deep.equal(['old']);
  });

  it('keep the key of a replaced file, or with newOnUpdate take a new one', async () => {
    const saved = await book({ scan: bytes('old scan') });
    const keys = [saved.cover.key, saved.scan.key];
    await db.manager.save(Object.assign(saved, { cover: bytes('new'), scan: bytes('new scan') }));
    expect(filesIn(root)).to.deep.equal({ [keys[0]]: 'new', [(await load()).scan.key]: 'new scan' });
    expect(saved.scan.key).not.to.equal(keys[1]);
  });

  const changes = {
    'a replacement': (manager) => manager.update(Book, 1, { cover: bytes('new'), scan: bytes('new') }),
    'an upsert': (manager) =>
      manager.upsert(
        Book,
        [
          { id: 1, cover: bytes('new') },
          { id: 2, cover: bytes('new') },
        ],
        ['id'],
      ),
    'a null': (manager) => manager.save(Book, { id: 1, cover: null }),
    'a delete': (manager) => manager.delete(Book, 1),
    'an insert': (manager) => manager.insert(Book, { id: 2, cover: bytes('new') }),
    'clear()': (manager) => manager.clear(Book),
  };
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

  it('give each column and each row its own copy of one stream, and refuse a spent one', async () => {
    const stream = Readable.from(['shared']) as never;
    await db.manager.insert(Book, [
      { id: 1, cover: stream, scan: stream },
      { id: 2, cover: stream },
    ]);
    await db.manager.update(Book, { id: In([1, 2]) }, { cover: Readable.from(['bulk']) as never });
    expect(files()).to.deep.equal(['bulk', 'bulk', 'shared']);
    const begun = Readable.from([Buffer.from('a'), Buffer.from('b')]);
    await begun[Symbol.asyncIterator]().next();
    for (const cover of [stream, begun])
      await refused(db.manager.update(Book, 1, { cover: cover as never }), 'INVALID_FILE', 'already been read');
  });

  it('copy a file that is assigned to another row or column, and ignore one assigned to itself', async () => {
    const first = await book({ scan: bytes('scan') });
    const before = filesIn(root);
    expect(await db.statements(async () => db.manager.save(await load()))).to.have.length(2);
    await db.manager.update(Book, 1, { scan: first.scan });
    expect(filesIn(root)).to.deep.equal(before);
    await db.manager.update(Book, 1, { cover: first.scan, scan: first.cover });
    const swapped = await load();
    await db.manager.save(Book, { id: 2, cover: swapped.scan });
    expect([await swapped.cover.text(), await swapped.scan.text()]).to.deep.equal(['scan', 'old']);
    await db.manager.delete(Book, 1);
    expect(files()).to.deep.equal(['old']);
  });

  it('go with a bulk update to null, a row loaded without the column, and a cascade, but not with a soft delete', async () => {
    await db.manager.insert(Shelf, { id: 1 });
    await db.manager.insert(
      Book,
      times(5, (id) => ({ id, cover: bytes(`c${id}`), shelf: id === 3 ? { id: 1 } : null })),
    );
    await db.manager.update(Book, { id: In([0, 1]) }, { cover: null });
    await db.manager.remove(await db.manager.findOne(Book, { where: { id: 2 }, select: { id: true } }));
    await db.manager.delete(Shelf, 1);
    await db.manager.softDelete(Book, 4);
    expect(files()).to.deep.equal(['c4']);
  });

  it('stay through a change of key, and are not stored for a row that is ignored or not matched', async () => {
    await book();
    await db.manager.update(Book, 1, { id: 2 });
    await db.manager
      .createQueryBuilder()
      .insert()
      .into(Book)
      .values([
        { id: 2, cover: bytes('dup') },
        { id: 3, cover: bytes('new') },
      ])
      .orIgnore()
      .execute();
    await db.manager.update(Book, 99, { cover: bytes('nobody') });
    expect([files(), await (await load(db.manager, 2)).cover.text()]).to.deep.equal([['new', 'old'], 'old']);
  });

  it('touch nothing outside the root, and mind no missing file', async () => {
    const { cover } = await book();
    rmSync(cover.path);
    await refused(cover.text(), 'FILE_MISSING', 'Book.cover');
    const outside = join(root, '..', 'x');
    writeFileSync(outside, 'private');
    await db.sql(`INSERT INTO "book" ("id", "cover", "scan") VALUES (2, '../x', '${outside}'), (3, '../x', NULL)`);
    const escaped = await load(db.manager, 2);
    for (const read of [() => escaped.cover.text(), () => escaped.scan.stat(), () => escaped.cover.path])
      await refused(read, 'INVALID_FILE_KEY');
    await db.manager.update(Book, 3, { cover: bytes('safe') });
    await db.manager.delete(Book, [1, 2]);
    expect([readFileSync(outside, 'utf8'), files()]).to.deep.equal(['private', ['safe']]);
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

  it('count a replacement as a change for hooks and history, with both versions readable', async () => {
    const { id, image } = await db.manager.save(Poster, { image: bytes('old') });
    const seen = [];
    hook = async (kind, from, to) => seen.push([kind, await from.text(), await to.text()]);
    await db.manager.update(Poster, id, { image: bytes('new') });
    expect(seen).to.deep.equal([
      ['before', 'old', 'new'],
      ['after', 'old', 'new'],
    ]);
    expect((await db.history(Poster).events(id))[1]).to.deep.include({
      details: { image: image.key },
      previous: { image: image.key },
    });
  });

  it('let a before hook refuse or exchange the new file', async () => {
    const { id } = await db.manager.save(Poster, { image: bytes('old') });
    hook = function (kind, from) {
      if (kind === 'before') this.image = from;
    };
    await db.manager.save(Poster, { id, image: bytes('refused') });
    expect([files(), await db.names(Poster, id)]).to.deep.equal([['old'], ['insert']]);
    hook = async function (kind, _from, to) {
      if (kind === 'before') this.image = bytes((await to.text()).toUpperCase());
    };
    await db.manager.update(Poster, id, { image: bytes('loud') });
    expect(files()).to.deep.equal(['LOUD']);
  });

  it('are copied by copyRow, with a history of their own', async () => {
    await db.manager.insert(Shelf, { id: 1 });
    const { id } = await db.manager.save(Poster, { image: bytes('art'), secret: 's', shelf: { id: 1 } });
    const copy = await copyRow(db.manager, await db.manager.findOneBy(Poster, { id }));
    expect(await db.story(Poster, copy)).to.deep.equal([
      ['insert', { id: copy.id, secret: 's', image: copy.image.key, 'shelf.id': 1 }],
    ]);
    await db.manager.delete(Poster, id);
    expect(filesIn(root)).to.deep.equal({ [copy.image.key]: 'art' });
    await refused(copyRow(db.manager, await book()), 'INVALID_KEY', 'Book');
    expect(await copyRow(db.manager, await load(), { id: 2, title: 'II', cover: null })).to.include({
      id: 2,
      title: 'II',
      cover: null,
    });
  });

  it('are swept: orphans are listed, and removed only when asked and old enough', async () => {
    const { cover, scan } = await book({ scan: bytes('lost') });
    rmSync(scan.path);
    mkdirSync(join(root, 'zz'));
    for (const name of ['young', 'aged']) writeFileSync(join(root, 'zz', name), name);
    for (const path of [join(root, 'zz', 'aged'), cover.path]) utimesSync(path, new Date(0), new Date(0));
    const listed = await sweepFiles(db.ds);
    expect(listed).to.include({ files: 3, orphans: 2, recent: 1, removed: 0, missing: 1 });
    expect(listed.findings).to.deep.include({
      kind: 'missing',
      key: scan.key,
      entity: 'Book',
      property: 'scan',
      rowId: '1',
    });
    expect(await sweepFiles(db.ds, { remove: true, olderThan: '1h' })).to.include({ removed: 1 });
    expect([files(), existsSync(cover.path)]).to.deep.equal([['old', 'young'], true]);
    await refused(sweepFiles(db.ds, { olderThan: -1 }), 'INVALID_ARGUMENT');
    await refused(
      db.ds.transaction((manager) => sweepFiles(manager, { remove: true })),
      'INVALID_ARGUMENT',
      'inside a transaction',
    );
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
