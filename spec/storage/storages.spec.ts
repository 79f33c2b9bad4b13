import { randomBytes } from 'node:crypto';
import { createServer } from 'node:http';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import request from 'supertest';
import { Entity, PrimaryColumn } from 'typeorm';
import {
  checkFileStorage,
  DiskStorage,
  FsColumn,
  MemoryStorage,
  RowkitSubscriber,
  sendFile,
  type StoredFile,
  sweepFiles,
} from 'typeorm-rowkit';
import { collect, failure, onEachDatabase, refused, rolledBack, times } from '../support/database';
import { bytes } from '../support/files';
import { withBucket } from '../support/s3';
import { scratch } from '../support/servers';

describe('file storages', () => {
  it('on disk keep the contract', () => checkFileStorage(new DiskStorage(scratch())));
  it('in memory keep the contract', () => checkFileStorage(new MemoryStorage()));

  it('that break the contract are found out', async () => {
    const careless = new MemoryStorage();
    const read = careless.read.bind(careless);
    careless.read = (key) => read(key);
    expect((await failure(checkFileStorage(careless))).message).to.include('range');
  });

  it('on disk show no file under its key until it is whole', async () => {
    const storage = new DiskStorage(scratch());
    const content = async function* () {
      yield Buffer.alloc(200_000);
      expect(await storage.stat('a/b')).to.equal(undefined);
      yield Buffer.alloc(1);
    };
    await storage.create('a/b', Readable.from(content()));
    expect(await storage.stat('a/b')).to.include({ size: 200_001 });
    await refused(storage.read('../b'), 'INVALID_FILE_KEY');
  });

  it('on disk leave nothing behind when the content fails at once', async () => {
    const storage = new DiskStorage(scratch());
    const error = new RangeError('The client went away.');
    const cut = () =>
      new Readable({
        read() {
          this.destroy(error);
        },
      });
    const upload = async () => {
      for (let n = 0; n < 300; n++) expect(await failure(storage.create('a/b', cut()))).to.equal(error);
    };
    await Promise.all(times(4, upload));
    expect(await collect(storage.list())).to.deep.equal([]);
  });

  describe('on S3', () => {
    const bucket = withBucket();
    const storage = (options = {}) => bucket.storage({ prefix: randomBytes(4).toString('hex'), ...options });

    it('keep the contract', () => checkFileStorage(storage()));

    it('upload in parts, and read a range across them', async () => {
      const [own, content] = [storage({ partSize: 5 * 2 ** 20 }), randomBytes(11 * 2 ** 20)];
      await own.create(
        'big',
        Readable.from(times(11, (index) => content.subarray(index * 2 ** 20, (index + 1) * 2 ** 20))),
      );
      const range = { start: 5 * 2 ** 20 - 5, end: 5 * 2 ** 20 + 5 };
      expect(await buffer(await own.read('big', range))).to.deep.equal(content.subarray(range.start, range.end + 1));
      expect(await own.stat('big')).to.include({ size: content.length });
    });

    it("leave no object, and give the source's error, when it fails after some parts", async () => {
      const [own, error] = [storage({ partSize: 5 * 2 ** 20 }), new RangeError('Cut off.')];
      const content = function* () {
        yield* times(12, () => Buffer.alloc(2 ** 20));
        throw error;
      };
      expect(await failure(own.create('big', Readable.from(content())))).to.equal(error);
      expect(await collect(own.list())).to.deep.equal([]);
    });

    it('take writes while more downloads are stalled than the client has sockets', async () => {
      const [own, content] = [storage(), randomBytes(9 * 2 ** 20)];
      await own.create('film', Readable.from([content]));
      const stalled = await Promise.all(times(55, () => own.read('film')));
      expect(await own.create('note', Readable.from([Buffer.from('a')]))).to.equal(true);
      expect((await buffer(stalled[54])).equals(content)).to.equal(true);
      for (const stream of stalled) stream.destroy();
    });

    it('never join the parts of two versions', async () => {
      const own = storage();
      for (const key of ['old', 'new']) await own.create(key, Readable.from([randomBytes(5 * 2 ** 20)]));
      const stream = await own.read('old');
      await own.copy('new', 'old');
      await refused(buffer(stream), 'FILE_MISSING', 'replaced');
    });

    it('list in pages', async () => {
      const own = storage({ pageSize: 2 });
      for (const key of 'abcde') await own.create(key, Readable.from([Buffer.from(key)]));
      expect((await collect(own.list())).map(({ key }) => key).join('')).to.equal('abcde');
    });

    @Entity()
    class Song {
      @PrimaryColumn('int') id: number;
      @FsColumn({ storage: 'media' }) audio: StoredFile;
    }

    onEachDatabase('serve a file column', { entities: [Song], subscribers: [] }, (db) => {
      it('under another ETag for each content, however soon it is replaced', async () => {
        const ds = await db.join({ subscribers: [RowkitSubscriber.with({ storages: { media: storage() } })] });
        const { audio } = await ds.manager.save(Song, { id: 1, audio: bytes('aaa') });
        const server = createServer((incoming, response) => sendFile(audio, incoming, response));
        const tags = new Set();
        for (const text of ['bbb', 'ccc', 'ddd', 'eee']) {
          await ds.manager.update(Song, 1, { audio: bytes(text) });
          tags.add((await request(server).head('/').expect(200)).headers.etag);
        }
        expect(tags.size).to.equal(4);
      });

      it('through a commit and a rollback', async () => {
        const ds = await db.join({ subscribers: [RowkitSubscriber.with({ storages: { media: storage() } })] });
        const { audio } = await ds.manager.save(Song, { id: 1, audio: bytes('one') });
        await ds.manager.update(Song, 1, { audio: bytes('two') });
        await rolledBack(ds, (manager) => manager.update(Song, 1, { audio: bytes('three') }));
        expect([await audio.text(), audio.path]).to.deep.equal(['two', undefined]);
        expect(await sweepFiles(ds)).to.include({ files: 1, orphans: 0 });
        await ds.manager.delete(Song, 1);
        expect(await sweepFiles(ds)).to.include({ files: 0 });
      });
    });
  });
});
