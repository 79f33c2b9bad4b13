import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { createServer, get } from 'node:http';
import type { AddressInfo } from 'node:net';
import { expect } from 'chai';
import fastify from 'fastify';
import request from 'supertest';
import { sendFile, StoredFile } from 'typeorm-rowkit';
import { Band, picture, withBands } from '../fixtures/photos';
import { gate, pause } from '../support/database';

withBands(
  'sendFile',
  (db) => {
    const stored = async (content, originalName: string, property = 'rider'): Promise<StoredFile> => {
      await db.manager.save(Band, { id: 1, [property]: StoredFile.from(Buffer.from(content), { originalName }) });
      return (await db.manager.findOneBy(Band, { id: 1 }))[property];
    };
    const serve = (file, options?) =>
      request(
        createServer((incoming, outgoing) =>
          sendFile(file, incoming, outgoing, options).catch((error) => outgoing.writeHead(500).end(error.code)),
        ),
      );

    it('sends type, length and name, and answers HEAD, ranges and conditions', async () => {
      const file = await stored('0123456789', 'a.txt');
      const { headers } = await serve(file).get('/').expect(200, '0123456789');
      expect(headers).to.include({
        'content-type': 'text/plain; charset=utf-8',
        'content-length': '10',
        'content-disposition': 'inline; filename="a.txt"',
        'x-content-type-options': 'nosniff',
        'accept-ranges': 'bytes',
      });
      await serve(file).head('/').expect(200).expect('content-length', '10');
      const cases = [
        [{ range: 'bytes=2-4' }, 206, '234', 'bytes 2-4/10'],
        [{ range: 'bytes=8-99' }, 206, '89', 'bytes 8-9/10'],
        [{ range: 'bytes=-3' }, 206, '789', 'bytes 7-9/10'],
        [{ range: 'bytes=-30' }, 206, '0123456789', 'bytes 0-9/10'],
        [{ range: 'bytes=10-' }, 416, '', 'bytes */10'],
        [{ range: 'bytes=0-1,5-6' }, 200, '0123456789'],
        [{ range: 'lines=0-1' }, 200, '0123456789'],
        [{ range: 'bytes=2-4', 'if-range': headers.etag }, 206, '234', 'bytes 2-4/10'],
        [{ range: 'bytes=2-4', 'if-range': '"old"' }, 200, '0123456789'],
        [{ 'if-none-match': headers.etag }, 304, ''],
        [{ 'if-none-match': '"old"', 'if-modified-since': headers['last-modified'] }, 200, '0123456789'],
        [{ 'if-modified-since': headers['last-modified'] }, 304, ''],
        [{ 'if-match': '"old"' }, 412, ''],
        [{ 'if-unmodified-since': new Date(0).toUTCString() }, 412, ''],
      ] as const;
      for (const [sent, status, text, range] of cases) {
        const answer = await serve(file).get('/').set(sent);
        expect([answer.status, answer.text, answer.headers['content-range']], JSON.stringify(sent)).to.deep.equal([
          status,
          text,
          range,
        ]);
      }
    });

    it('does not send new bytes under the tag of the old', async () => {
      const file = await stored('old', 'a.txt');
      const { etag } = (await serve(file).get('/')).headers;
      await pause(20);
      await stored('new', 'a.txt');
      await serve(file).get('/').set({ range: 'bytes=1-', 'if-range': etag }).expect(200, 'new');
    });

    it('keeps all of a name that has slashes', async () => {
      const { headers } = await serve(await stored('a', 'a.txt'), { name: 'Invoice 2026/05\\b.txt' }).get('/');
      expect(headers['content-disposition']).to.equal('inline; filename="Invoice 2026-05-b.txt"');
    });

    it('sends what can run script as a download, and keeps the name text', async () => {
      for (const name of ['a.html', 'a.svg', 'a.xhtml', 'a.xml', 'a.js'])
        await serve(await stored('<svg/>', name))
          .get('/')
          .expect('content-disposition', `attachment; filename="${name}"`);
      const { headers } = await serve(await stored('a', 'é"; x=\r\n\u202e.txt'), { download: true }).get('/');
      expect(headers['content-disposition']).to.equal(
        `attachment; filename="_\\"; x=.txt"; filename*=UTF-8''%C3%A9%22%3B%20x%3D.txt`,
      );
    });

    it('tells the type of a file without info, and answers for none, an empty and a missing one', async () => {
      const file = await stored(await picture('png'), 'a', 'bare');
      await serve(file).get('/').expect(200).expect('content-type', 'image/png');
      expect(await file.url()).to.equal(undefined);
      await serve(null).get('/').expect(404);
      await serve(await stored('', 'a.txt'))
        .get('/')
        .expect(200, '');
      rmSync(file.path);
      await serve(file).get('/').expect(500, 'FILE_MISSING');
    });

    it("takes Fastify's request and reply", async () => {
      const file = await stored('fast', 'a.txt');
      const app = fastify().get('/', (incoming, reply) =>
        sendFile(file, incoming, reply.header('cache-control', 'max-age=5')),
      );
      await app.ready();
      await request(app.server).get('/').expect(200, 'fast').expect('cache-control', 'max-age=5');
      await app.close();
    });

    it('ends quietly when the client goes away', async () => {
      const [file, sent] = [await stored(Buffer.alloc(30_000_000), 'a.bin'), gate<unknown>()];
      const server = createServer((incoming, outgoing) =>
        sendFile(file, incoming, outgoing).then(() => sent.open('ended'), sent.open),
      );
      await once(server.listen(0, '127.0.0.1'), 'listening');
      get({ host: '127.0.0.1', port: (server.address() as AddressInfo).port }, (answer) => answer.destroy());
      expect(await sent.opened).to.equal('ended');
      server.close();
    });
  },
  ['sqlite'],
);
