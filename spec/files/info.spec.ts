import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import { expect } from 'chai';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import {
  BeforeColumnChange,
  copyRow,
  FsColumn,
  JsonColumn,
  StoredFile,
  Tracked,
  undoTransaction,
} from 'typeorm-rowkit';
import { Band, Event, picture, root, withBands } from '../fixtures/photos';
import { moment, refused, rolledBack } from '../support/database';
import { filesIn } from '../support/files';

const named = (content: Buffer | string, originalName: string) =>
  StoredFile.from(Buffer.from(content), { originalName });
const infoOf = (content: Buffer | string, name: string, type: string) => ({
  name,
  type,
  size: Buffer.byteLength(content),
  sha256: createHash('sha256').update(content).digest('hex'),
});

withBands("a file's info", (db) => {
  const load = (id = 1) => db.manager.findOneBy(Band, { id });
  const expectRider = async (text: string | null, id = 1) => {
    const { rider, riderInfo } = await load(id);
    expect([riderInfo, rider?.info ?? null, (await rider?.text()) ?? null]).to.deep.equal([
      ...Array(2).fill(text && infoOf(text, 'r.txt', 'text/plain')),
      text,
    ]);
  };
  const rider = (text: string) => ({ rider: named(text, 'r.txt') });
  afterEach(() => db.expectAgreement(Band));

  it('follows the file through every kind of write', async () => {
    const forged = { riderInfo: infoOf('x', 'x', 'text/html') };
    const builder = () => db.manager.createQueryBuilder().insert();
    const writes = [
      ['a', () => db.manager.insert(Band, { id: 1, ...rider('a'), ...forged })],
      ['bb', () => db.manager.update(Band, 1, rider('bb'))],
      ['c', () => db.manager.save(Band, { id: 1, ...rider('c'), ...forged })],
      ['c', async () => db.manager.update(Band, 1, { ...(await load()), ...forged })],
      ['c', () => db.manager.save(Band, { id: 1, name: 'Stale', ...forged })],
      ['d', () => db.manager.upsert(Band, { id: 1, ...rider('d') }, ['id'])],
      ['d', () => db.manager.upsert(Band, { id: 1, name: 'Other', ...forged }, ['id'])],
      [
        'd',
        () =>
          builder()
            .into(Band)
            .values({ id: 1, ...rider('no') })
            .orIgnore()
            .execute(),
      ],
      [null, () => db.manager.upsert(Band, { id: 1, rider: null }, ['id'])],
      ['e', () => db.manager.update(Band, 1, rider('e'))],
      [null, () => db.manager.update(Band, 1, { rider: null })],
      [
        'f',
        () =>
          db.manager.delete(Band, 1).then(() =>
            builder()
              .into(Band, ['id', 'rider'])
              .values({ id: 1, ...rider('f') })
              .execute(),
          ),
      ],
      [null, () => db.manager.save(Band, { id: 1, rider: null })],
      [null, () => db.manager.delete(Band, 1).then(() => db.manager.insert(Band, { id: 1, ...forged }))],
    ] as const;
    for (const [text, write] of writes) await write().then(() => expectRider(text));
    await refused(db.manager.update(Band, 1, forged), 'UNSUPPORTED_WRITE', 'Band.riderInfo');
  });

  it('is on the saved entity, and goes back with a rollback', async () => {
    const band = await db.manager.save(db.manager.create(Band, { id: 1, ...rider('a') }));
    expect([band.riderInfo, band.rider.info]).to.deep.equal(Array(2).fill(infoOf('a', 'r.txt', 'text/plain')));
    await rolledBack(db.ds, (manager) => manager.save(Object.assign(band, rider('bb'))));
    expect(band.riderInfo.size).to.equal(1);
    await expectRider('a');
    expect((await db.manager.save(Object.assign(band, { rider: null }))).riderInfo).to.equal(null);
  });

  it('follows a copy, a revert and an undo', async () => {
    const [png, jpeg] = [await picture('png'), await picture('jpeg')];
    await db.manager.insert(Band, { id: 1, photo: named(png, 'été.png'), ...rider('a') });
    await copyRow(db.manager, await load(), { id: 2 });
    await expectRider('a', 2);
    const then = await moment();
    await db.manager.update(Band, 1, { photo: named(jpeg, 'b.png'), ...rider('bb') });
    expect((await db.history(Band).stateAt(1, then)).photo.info).to.deep.equal(infoOf(png, 'été.png', 'image/png'));
    expect((await db.history(Band).revert(1, then, { files: 'leave' })).photo.info.name).to.equal('été.png');
    await expectRider('bb');
    await undoTransaction(db.ds, (await db.history(Band).events(1)).at(-1).transactionId);
    expect((await load()).photoInfo).to.deep.equal(infoOf(jpeg, 'b.png', 'image/jpeg'));
  });

  it('tells the type by content, and by name only where there is no signature', async () => {
    const png = await picture('png');
    const cases = [
      [png, 'a.txt', 'image/png'],
      ['<script>', 'a.png', 'application/octet-stream'],
      ['<script>', 'a.JPG', 'application/octet-stream'],
      ['<script>', 'a.wav', 'application/octet-stream'],
      ['<p>', 'a.html', 'text/html'],
      ['BMW,3', 'a.csv', 'text/csv'],
      ['GIFT,3', 'a.csv', 'text/csv'],
      ['FORM,3', 'a.csv', 'text/csv'],
      ['The free trial', 'a.txt', 'text/plain'],
      [Buffer.from('\ufeffa,b\r\n1,2', 'utf16le'), 'a.csv', 'text/csv'],
      ['<?xml version="1.0"?><svg/>', 'a.svg', 'image/svg+xml'],
      ['<?xml version="1.0"?><svg xmlns="a"/>', 'a.xml', 'image/svg+xml'],
      ['', 'txt', 'application/octet-stream'],
    ] as const;
    for (const [content, name, type] of cases) {
      const bytes = Readable.from([...Buffer.from(content)].map((byte) => Buffer.of(byte)));
      const band = await db.manager.save(Band, {
        id: 1,
        rider: StoredFile.from(bytes, { originalName: name }),
      } as Band);
      expect(band.riderInfo).to.deep.equal(infoOf(content, name, type));
    }
  });

  it('refuses another type before anything is stored, and lets go of the stream', async () => {
    const endless = new Readable({ read: () => endless.push(Buffer.alloc(10_000, 'a')) });
    await refused(
      db.manager.insert(Band, { id: 1, photo: StoredFile.from(endless, { originalName: 'a.png' }) }),
      'FILE_TYPE_REFUSED',
      'Band.photo',
      'image/*',
    );
    expect([filesIn(root), await db.manager.count(Band), endless.destroyed]).to.deep.equal([{}, 0, true]);
  });

  it('survives a copy of a partly loaded row, a hook that assigns it, and a new name', async () => {
    @Entity()
    class Sheet {
      @PrimaryColumn('int') id: number;
      @Column('int', { default: 0 }) n: number;
      @JsonColumn({ select: false }) info: object;
      @FsColumn({ path: root, accept: ['text/csv'], info: 'info' }) described: StoredFile;
      @FsColumn({ path: root, accept: ['text/csv'] }) bare: StoredFile;
      @BeforeColumnChange('n') forge() {
        this.info = { name: 'forged' };
      }
    }
    const { manager } = await db.fresh({ entities: [Sheet] });
    await manager.insert(Sheet, { id: 1, described: named('a,b', 'a.csv'), bare: named('c', 'c.csv') });
    await manager.update(Sheet, 1, { n: 1 });
    const sheet = await manager.findOneBy(Sheet, { id: 1 });
    expect((await copyRow(manager, sheet, { id: 2 })).info).to.deep.equal(infoOf('a,b', 'a.csv', 'text/csv'));
    sheet.described = StoredFile.from(sheet.described, { originalName: 'b.csv' });
    expect((await manager.save(sheet)).info).to.deep.equal(infoOf('a,b', 'b.csv', 'text/csv'));
    await refused(
      () => Tracked(() => Event, { ignore: ['riderInfo'] })(Band),
      'INVALID_CONFIGURATION',
      'Band.riderInfo',
    );
  });

  it('refuses wrong options at start-up', async () => {
    for (const [options, word] of [
      [{ accept: ['png'] }, 'accept'],
      [{ info: 'id' }, '@JsonColumn'],
    ] as const) {
      @Entity()
      class Wrong {
        @PrimaryColumn('int') id: number;
        @FsColumn({ path: root, ...options }) file: StoredFile;
      }
      await refused(db.fresh({ entities: [Wrong] }), 'INVALID_CONFIGURATION', 'Wrong.file', word);
    }
  });

  it('loads an empty key as no file, and reads a file that is not stored yet', async () => {
    await db.manager.insert(Band, { id: 1 });
    await db.sql(`UPDATE "band" SET "bare" = ''`);
    await db.history(Band).verify({ repair: true });
    const file = named('fixture', 'a.txt');
    expect([(await load()).bare, await file.text(), (await file.stat()).size]).to.deep.equal([null, 'fixture', 7]);
    expect(String(await file.stream({ start: 1, end: 3 }).toArray())).to.equal('ixt');
    await refused(StoredFile.from(Readable.from(['once'])).text(), 'INVALID_FILE', 'only once');
  });
});
