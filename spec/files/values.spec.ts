import { createReadStream, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import { In } from 'typeorm';
import { StoredFile } from 'typeorm-rowkit';
import { refused, times } from '../support/database';
import { bytes, filesIn } from '../support/files';
import { scratch } from '../support/servers';
import { Book, root, Shelf, withBooks } from '../fixtures/books';

withBooks('file columns', (db, { load, book, files }) => {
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
});
