import { expect } from 'chai';
import sharp from 'sharp';
import request from 'supertest';
import { times } from '../support/database';
import { appServers, withApp } from './fixtures/start';

const picture = (width: number, height: number) =>
  sharp({ create: { width, height, channels: 3, background: 'teal' } });

for (const server of appServers) {
  describe(`the sample app's API (${server.name})`, () => {
    const running = withApp(server, 'sample');
    let id: number;
    const call = (method: string, path: string, body?) => {
      const client = request(running.app.getHttpServer());
      return client[method](`/api/${path.replace(':id', String(id))}`).send(body);
    };
    const get = async (path: string) => (await call('get', path).expect(200)).body;
    const pay = (amount) => call('post', 'bands/:id/payments', { amount });
    const upload = (bytes: Buffer) => call('put', 'bands/:id/photo').attach('photo', bytes, 'été.png');
    const booked = async () => (await get('bands/:id/ledger')).reduce((sum, { amount }) => sum + amount, 0);

    beforeEach(
      async () =>
        ({ id } = (
          await call('post', 'bands', {
            name: 'Salmon',
            links: { site: 'https://example.com' },
            formedAt: '2019-05-29 18:30',
          }).expect(201)
        ).body),
    );

    it('starts with a few bands', async () => {
      expect((await get('bands')).map(({ name }) => name)).to.include.members([
        'Trout Fishing',
        'Night Kites',
        'Last Ferry',
      ]);
    });

    it('has a change in raw SQL on a timeline', async () => {
      const band = (await get('bands')).find(({ name }) => name === 'Trout Fishing');
      expect((await get(`bands/${band.id}/events`)).at(-1)).to.deep.include({
        actor: 'operator',
        details: { links: band.links },
      });
    });

    it('creates, renames and deletes a band, and tells its past', async () => {
      expect(await get('bands/:id')).to.deep.include({
        links: { site: 'https://example.com' },
        formedAt: '2019-05-29T19:30:00.000+01:00',
      });
      await call('post', 'bands/:id/rename', { name: 'Trout   Two' })
        .set('X-Actor', encodeURIComponent('Zoë'))
        .expect(200);
      await call('delete', 'bands/:id').expect(204);
      const events = await get('bands/:id/events');
      expect(events.map(({ event, actor }) => `${event} ${actor}`)).to.deep.equal([
        'insert anonymous',
        'update Zoë',
        'name_change Zoë',
        'delete anonymous',
      ]);
      expect(events[2].details).to.deep.equal({ old: 'Salmon', new: 'Trout Two' });
      expect(await get(`bands/:id/state?at=${events[0].triggeredOn}`)).to.include({ name: 'Salmon' });
      await call('get', 'bands/:id/state?at=2999-01-01').expect(404);
      expect(await get('deleted-bands')).to.deep.include({ id, name: 'Trout Two' });
    });

    it('books fifty concurrent payments, each under its own actor, and refuses an overdraft', async () => {
      await Promise.all(
        times(50, (index) =>
          pay(index + 1)
            .set('X-Actor', `actor-${index + 1}`)
            .expect(200),
        ),
      );
      const payments = (await get('bands/:id/events')).slice(1);
      expect(payments.map(({ actor }) => actor))
        .to.have.length(50)
        .and.deep.equal(payments.map(({ details, previous }) => `actor-${details.balance - previous.balance}`));
      await pay(-1276).expect(409, /overdraft/);
      expect([(await get('bands/:id')).balance, await booked()]).to.deep.equal([1275, 1275]);
    });

    it('stores a photo and its thumbnail, and keeps the earlier ones', async () => {
      const original = await picture(600, 400).png().toBuffer();
      expect((await upload(original).set('X-Actor', 'designer').expect(200)).body).to.include({
        photoType: 'image/png',
        photoWidth: 600,
        photoHeight: 400,
      });
      expect(await sharp(await get('bands/:id/thumbnail')).metadata()).to.include({ format: 'webp', width: 320 });
      await upload(await picture(50, 50).jpeg().toBuffer()).expect(200);
      const [, first] = await get('bands/:id/events');
      expect([first.actor, await get(`bands/:id/photo?event=${first.id}`)]).to.deep.equal(['designer', original]);
      await call('delete', 'bands/:id/photo').expect(200);
      await call('get', 'bands/:id/photo').expect(404);
    });

    it('restores a version and undoes a transaction, with the ledger in step', async () => {
      await pay(500);
      await pay(200);
      const [, first, second] = await get('bands/:id/events');
      await call('post', `transactions/${first.transactionId}/undo`).expect(409, /later change of balance/);
      await call('post', `transactions/${second.transactionId}/undo`).expect(200);
      await pay(1);
      await call('delete', 'bands/:id');
      expect((await call('post', 'bands/:id/restore', { event: second.id }).expect(200)).body).to.include({
        id,
        balance: 700,
      });
      expect(await booked()).to.equal(700);
    });

    it('answers bad input with a 4xx that names the cause, and changes nothing', async () => {
      const [png, files] = [await picture(300, 300).png().toBuffer(), await running.photos()];
      const cases: [() => request.Test, number, RegExp][] = [
        [() => call('get', 'bands/abc'), 400, /id must be/],
        [() => call('get', 'bands/99999999999'), 400, /id must be/],
        [() => call('delete', 'bands/999999'), 404, /no band/],
        [() => call('post', 'bands/999999/rename', { name: 'x' }), 404, /no band/],
        [() => call('post', 'bands'), 400, /name must be/],
        [() => call('post', 'bands', { name: 'a\0b' }), 400, /name must be/],
        [() => call('post', 'bands/:id/rename', { name: { a: 1 } }), 400, /name must be/],
        [() => call('patch', 'bands/:id', { formedAt: '05/06/2026' }), 400, /formedAt.*05\/06\/2026/],
        [() => call('patch', 'bands/:id', { links: { x: 'javascript:alert(1)' } }), 400, /links/],
        [() => call('patch', 'bands/:id', { balance: 5 }), 400, /not balance/],
        [() => call('get', 'bands/:id/state?at=yesterday'), 400, /yesterday/],
        [() => call('get', 'bands/:id/state'), 400, /Give a time/],
        [() => call('post', 'bands/:id/restore', { at: '2001-01-01' }), 404, /no row/],
        [() => call('post', 'transactions/last/undo'), 400, /not a transaction id/],
        [() => pay(1.5), 400, /amount must be/],
        [() => pay(5).set('X-Actor', '%'), 400, /X-Actor/],
        [() => call('put', 'bands/:id/photo'), 400, /multipart/],
        [() => upload(Buffer.from('just text')), 415, /not a whole JPEG/],
        [
          () => upload(Buffer.from('<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>')),
          415,
          /not a whole JPEG/,
        ],
        [() => upload(png.subarray(0, 200)), 415, /not a whole JPEG/],
        [() => upload(Buffer.concat([png, Buffer.alloc(10 * 2 ** 20)])), 413, /too large/],
        [() => call('put', 'bands/999999/photo').attach('photo', png, 'x.png'), 404, /no band/],
      ];
      for (const [send, status, cause] of cases) await send().expect(status, cause);
      await upload(await picture(20_000, 2).png().toBuffer()).expect(400, /20000 × 2 pixels/);
      expect([(await get('bands/:id/events')).length, await booked(), await running.photos()]).to.deep.equal([
        1,
        0,
        files,
      ]);
    });
  });
}
