import { fork } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { S3Client } from '@aws-sdk/client-s3';
import { expect } from 'chai';
import { Entity, PrimaryColumn } from 'typeorm';
import {
  checkFileStorage,
  DiskStorage,
  FsColumn,
  MemoryStorage,
  RowkitSubscriber,
  type StoredFile,
  sweepFiles,
} from 'typeorm-rowkit';
import { S3Storage } from 'typeorm-rowkit/s3';
import { collect, failure, onEachDatabase, refused, rolledBack, times } from '../support/database';
import { bytes } from '../support/files';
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
    let server, client: S3Client;
    const storage = (options = {}) =>
      new S3Storage({ client, bucket: 'media', prefix: randomBytes(4).toString('hex'), ...options });

    before(async () => {
      process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';
      server = fork(join(__dirname, '../support/s3-server.js'), [scratch()], {
        execArgv: ['--openssl-legacy-provider', '--no-deprecation'],
      });
      const [port] = await once(server, 'message');
      client = new S3Client({
        endpoint: `http://127.0.0.1:${port}`,
        region: 'us-east-1',
        credentials: { accessKeyId: 'S3RVER', secretAccessKey: 'S3RVER' },
        forcePathStyle: true,
        defaultsMode: 'standard',
        maxAttempts: 1,
        requestChecksumCalculation: 'WHEN_REQUIRED',
        responseChecksumValidation: 'WHEN_REQUIRED',
      });
    });
    after(() => {
      client?.destroy();
      server.kill();
    });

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
