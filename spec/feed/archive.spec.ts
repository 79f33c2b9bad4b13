import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import request from 'supertest';
import type { DataSource } from 'typeorm';
import {
  eraseActor,
  eraseValues,
  exportEvents,
  feedOf,
  historyOf,
  searchTransactions,
  searchEvents,
  withEventContext,
  type Consumer,
} from 'typeorm-rowkit';
import { createViewer } from 'typeorm-rowkit/viewer';
import { collect, FUTURE, moment, onEachDatabase, refused, times } from '../support/database';
import { CATALOG, Event, Product, Review } from './fixtures/catalog';

onEachDatabase('an archive', CATALOG, (db) => {
  let app: DataSource, archive: DataSource, consumer: Consumer, early: Date;
  const dump = async () => JSON.stringify(await archive.query(db.quoted('SELECT * FROM "event"')));
  const archived = (entity) => historyOf(app, entity, { archive });
  async function prune() {
    await consumer.caughtUp();
    for (const entity of [Product, Review]) await historyOf(app, entity).prune({ before: FUTURE });
    await consumer.caughtUp();
  }

  beforeEach(async () => {
    app = await db.join();
    archive = await db.fresh({ entities: [Event], subscribers: [] });
    await withEventContext({ actor: 'ann', context: { ip: '192.0.2.7' } }, async () => {
      await app.manager.insert(Product, [
        { id: 1, name: 'Kettle 😀', price: 10, pin: 'SECRET', maker: { mail: 'maker@example.com', since: 1.5 } },
        { id: 2, name: 'Teapot' },
      ]);
      await app.manager.insert(Review, { id: 1, text: 'Lovely, says Mieke', product: { id: 1 } });
    });
    early = await moment();
    await app.manager.update(Product, 1, { name: 'Jug', price: 20, maker: {} });
    await app.manager.delete(Review, 1);
    await app.manager.delete(Product, 2);
    consumer = await feedOf(app, Event).archiveTo(archive);
  });

  it('answers as the app did before the prune', async () => {
    const answers = async (options) => {
      const products = historyOf(app, Product, options);
      return [
        await products.events(1),
        await products.count(2),
        await products.stateAt(1, early, { relations: ['reviews'] }),
        await products.diff(1, early, FUTURE),
        await collect(products.allAt(early)),
        await products.timeline(1, { relations: ['reviews'] }),
        await searchEvents(app, { text: 'teapot', ...options }),
        await searchEvents(app, { entity: Product, changed: 'price', to: 20, ...options }),
        await searchTransactions(app, { actor: 'ann', ...options }),
        await text(exportEvents(app, options)),
      ];
    };
    await consumer.caughtUp();
    const before = await answers({});
    await prune();
    expect(await app.manager.count(Event)).to.equal(1);
    expect(await answers({ archive })).to.deep.equal(before);
  });

  it('has the latest changes when it is read, with no consumer running', async () => {
    await consumer.stop();
    await app.manager.update(Product, 1, { price: 30 });
    expect(await archived(Product).stateAt(1, FUTURE)).to.include({ price: 30 });
  });

  it('is shown by the viewer', async () => {
    await prune();
    const viewer = createViewer(app, { authorize: () => true, archive });
    expect((await request(viewer).get('/?q=teapot')).text).to.include('Teapot');
    expect((await request(viewer).get('/?entity=Product&key=1')).text)
      .to.include('Lovely, says Mieke')
      .and.not.include('SECRET');
  });

  it('takes each event once, with its id, however many copy at once', async () => {
    for (const start of [10, 610])
      await app.manager.insert(
        Product,
        times(600, (index) => ({ id: start + index })),
      );
    await Promise.all([consumer.caughtUp(), archived(Product).count(1), archived(Review).count(1)]);
    const order = { order: { id: 'ASC' } } as const;
    expect(await archive.manager.find(Event, order)).to.deep.equal(await app.manager.find(Event, order));
  });

  it('starts from the snapshots of what was pruned before it', async () => {
    await prune();
    await feedOf(app, Event).remove('archive');
    await archive.synchronize(true);
    await (await feedOf(app, Event).archiveTo(archive)).caughtUp();
    expect(await archived(Product).stateAt(1, FUTURE)).to.include({ name: 'Jug', price: 20 });
  });

  describe('is reached by erasure, after a prune', () => {
    beforeEach(prune);
    const expectGone = async (pattern: RegExp, erase: () => Promise<unknown>) => {
      expect(await dump()).to.match(pattern);
      await erase();
      await consumer.caughtUp();
      expect(await dump()).to.not.match(pattern);
    };

    it('of a row that only the archive knows', () => expectGone(/Teapot/, () => historyOf(app, Product).erase(2)));

    it('of a property', async () => {
      await expectGone(/Kettle|Jug/, () => historyOf(app, Product).erase(1, { properties: ['name'] }));
      expect(await archived(Product).stateAt(1, early)).to.include({ price: 10 });
    });

    it('of a key of JSON', () =>
      expectGone(/maker@/, () => historyOf(app, Product).erase(1, { properties: ['maker.mail'] })));

    it('of children', () =>
      expectGone(/Mieke|Kettle/, () => historyOf(app, Product).erase(1, { relations: ['reviews'] })));

    it('of an actor', () => expectGone(/"ann"|192\.0/, () => eraseActor(app, 'ann', { context: true })));

    it('of values, which needs the archive at hand', async () => {
      await refused(eraseValues(db.ds, ['maker@example.com']), 'INVALID_ARGUMENT', 'Pass { archive }');
      expect(await eraseValues(db.ds, ['maker@example.com'], { archive, dryRun: true })).to.include({ changed: 2 });
      await expectGone(/maker@/, () => eraseValues(app, ['maker@example.com']));
    });
  });

  it('refuses by name what cannot work from it', async () => {
    const products = archived(Product);
    await refused(products.revert(1, early), 'INVALID_ARGUMENT', 'revert()');
    await refused(products.prune({ before: FUTURE }), 'INVALID_ARGUMENT', 'prune()');
    await refused(products.verify(), 'INVALID_ARGUMENT', 'verify()');
    await refused(feedOf(app, Event).rewind('archive', 0), 'INVALID_ARGUMENT', 'archive');
    await refused(feedOf(app, Event).archiveTo(app), 'INVALID_CONFIGURATION', 'cannot be the archive');
    await refused(feedOf(app, Event).archiveTo(db.ds, { name: 'self' }), 'INVALID_CONFIGURATION', 'empty');
  });
});
