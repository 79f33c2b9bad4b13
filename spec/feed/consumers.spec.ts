import { expect } from 'chai';
import { ChangeFeed, eraseActor, feedOf, withEventContext, type Feed } from 'typeorm-rowkit';
import { FUTURE, gate, onEachDatabase, pause, refused, rolledBack, times } from '../support/database';
import { CATALOG, Event, listen, Product, Review, Seen, told, until } from './fixtures/catalog';

onEachDatabase('the change feed', CATALOG, (db) => {
  let feed: Feed;
  const add = (...ids: number[]) =>
    db.manager.insert(
      Product,
      ids.map((id) => ({ id })),
    );
  const statusOf = async (name: string) => (await feed.status()).consumers.find((each) => each.name === name);
  const withServer = (title: string, test) => void (db.family !== 'sqlite' && it(title, test));
  beforeEach(() => (feed = feedOf(db.ds, Event)));
  afterEach(async () => {
    for (const { name } of (await feed.status()).consumers) await feed.remove(name);
  });

  describe('read', () => {
    it('numbers what has committed from 1, a page at a time', async () => {
      await add(1, 2);
      await rolledBack(db.ds, (manager) => manager.insert(Product, { id: 3 }));
      await db.manager.update(Product, 1, { price: 5, pin: 'SECRET' });
      const first = await feed.read({ take: 2 });
      const second = await feed.read({ after: first.position });
      expect([...first.events, ...second.events].map(({ position }) => position)).to.deep.equal([1, 2, 3]);
      expect(second.events).to.deep.equal((await db.history(Product).events(1)).slice(1));
      expect(JSON.stringify(second)).to.include('"price":5').and.not.include('SECRET');
      expect(await feed.read({ after: 3 })).to.deep.equal({ events: [], position: 3 });
    });

    it('moves past the events of other entities', async () => {
      for (const start of [1, 601]) await add(...times(600, (index) => start + index));
      await db.manager.insert(Review, { id: 1 });
      const { events, position } = await feed.read({ entity: Review });
      expect([told(events), position]).to.deep.equal([['insert review 1'], 1201]);
    });

    withServer('gives an event that commits late a later position, and waits for no open transaction', async () => {
      const [written, commit] = [gate(), gate()];
      const open = db.ds.transaction((manager) =>
        manager.insert(Product, { id: 1 }).then(() => (written.open(), commit.opened)),
      );
      await written.opened;
      await add(2);
      const early = await feed.read().finally(commit.open);
      await open;
      expect(told(early.events)).to.deep.equal(['insert product 2']);
      expect(told((await feed.read({ after: early.position })).events)).to.deep.equal(['insert product 1']);
    });

    withServer(
      "delays only the row whose event another transaction has locked, and keeps that row's order",
      async () => {
        await withEventContext({ actor: 'ann' }, () => add(1));
        await db.manager.update(Product, 1, { price: 1 });
        await add(2);
        await rolledBack(db.ds, async (manager) => {
          await eraseActor(manager, 'ann');
          expect(told((await feed.read()).events)).to.deep.equal(['insert product 2']);
        });
        expect(told((await feed.read({ after: 1 })).events)).to.deep.equal(['insert product 1', 'update product 1']);
      },
    );
  });

  describe('a consumer', () => {
    it('gets earlier and later events in batches, and goes on where it stopped', async () => {
      await add(1, 2, 3);
      const batches = [];
      const consumer = await feed.consume('index', (events) => batches.push(events.length), { batchSize: 2 });
      await consumer.caughtUp();
      await consumer.stop();
      await add(4);
      expect(batches).to.deep.equal([2, 1]);
      expect(await feed.status()).to.deep.equal({
        position: 3,
        consumers: [{ name: 'index', position: 3, behind: 1, running: false, error: null }],
      });
      const again = await listen(feed, 'index', { from: 'now' });
      await again.caughtUp();
      expect(told(again.got)).to.deep.equal(['insert product 4']);
      await refused(consumer.caughtUp(), 'CONSUMER_STOPPED');
    });

    it("starts from 'now', with only the entities that it names", async () => {
      await add(1);
      const consumer = await listen(feed, 'index', { from: 'now', entity: [Product] });
      await db.manager.insert(Review, { id: 1 });
      await add(2);
      await consumer.caughtUp();
      expect(told(consumer.got)).to.deep.equal(['insert product 2']);
    });

    it('is woken by a commit in its process, and stopped when the DataSource is destroyed', async () => {
      const own = await db.join();
      const { got } = await listen(feedOf(own, Event), 'index', { pollInterval: 3_600_000 });
      for (const [index, write] of [
        () => own.manager.insert(Product, { id: 1 }),
        () => own.manager.update(Product, 1, { price: 1 }),
        () => own.transaction((manager) => manager.save(Product, { id: 2 })),
      ].entries()) {
        await pause(50);
        await write();
        await until(() => got.length > index);
      }
      await own.destroy();
      expect(await statusOf('index')).to.include({ running: false, position: 3 });
    });

    it('asks one question for each poll while it is idle', async () => {
      await add(1);
      await (await listen(feed, 'index', { pollInterval: 20 })).caughtUp();
      await pause(50);
      const statements = await db.statements(() => pause(200));
      expect(new Set(statements).size).to.equal(1);
      expect(statements[0]).to.match(/^SELECT/);
      expect(statements.length).to.be.at.most(11);
    });

    it('tries a failed batch again, tells of it, and skips nothing', async () => {
      await add(1, 2);
      const errors = [];
      let isBroken = true;
      const consumer = await feed.consume(
        'index',
        async (events, { manager }) => {
          await manager.insert(
            Seen,
            events.map(({ position }) => ({ position })),
          );
          if (isBroken) throw new Error('The index is down.');
        },
        { transaction: true, onError: (error) => errors.push(error) },
      );
      await until(() => errors.length > 1);
      expect(await statusOf('index')).to.include({
        position: 0,
        behind: 2,
        running: true,
        error: 'The index is down.',
      });
      expect(await db.manager.count(Seen)).to.equal(0);
      isBroken = false;
      await consumer.caughtUp();
      expect(await db.manager.find(Seen)).to.have.length(2);
      expect(await statusOf('index')).to.include({ behind: 0, error: null });
    });

    it('finishes the batch in hand when it is stopped, and then lets another take over', async () => {
      await add(1);
      const [entered, finish] = [gate(), gate()];
      const first = await feed.consume('index', () => (entered.open(), finish.opened));
      await entered.opened;
      const second = await listen(feed, 'index', { pollInterval: 10 });
      await add(2);
      const stopped = first.stop();
      await pause(50);
      expect(second.got).to.deep.equal([]);
      finish.open();
      await stopped;
      await second.caughtUp();
      expect(told(second.got)).to.deep.equal(['insert product 2']);
    });

    it('keeps its lease through a batch that takes longer', async () => {
      await add(1);
      const entered = gate();
      const slow = await feed.consume('index', () => (entered.open(), pause(1500)), { lease: 900 });
      await entered.opened;
      const other = await listen(feed, 'index', { pollInterval: 10 });
      await slow.caughtUp();
      expect(other.got).to.deep.equal([]);
    });

    it('does not write in the name of the code that started it', async () => {
      await add(1);
      const copy = (events, { manager }) =>
        manager.insert(
          Review,
          events.map(({ rowId }) => ({ id: Number(rowId) })),
        );
      const consumer = await withEventContext({ actor: 'ann' }, () =>
        feed.consume('copy', copy, { entity: Product, transaction: true }),
      );
      await consumer.caughtUp();
      expect((await db.history(Review).events(1)).map(({ actor }) => actor)).to.deep.equal([null]);
    });

    it('can be rewound while it runs, and removed', async () => {
      await add(1, 2);
      const consumer = await listen(feed, 'index');
      await consumer.caughtUp();
      await feed.rewind('index', 1);
      await consumer.caughtUp();
      expect(consumer.got.map(({ position }) => position)).to.deep.equal([1, 2, 2]);
      await refused(feed.rewind('index', 3), 'INVALID_ARGUMENT', 'from 0 to 2');
      await feed.remove('index');
      expect((await feed.status()).consumers).to.deep.equal([]);
      await refused(feed.remove('index'), 'INVALID_ARGUMENT', 'no consumer');
    });
  });

  describe('beside upkeep', () => {
    it('holds prune back, and is not told of its snapshots', async () => {
      await add(1);
      await db.manager.update(Product, 1, { price: 1 });
      const reader = await listen(feed, 'slow');
      await reader.caughtUp();
      await reader.stop();
      await db.manager.update(Product, 1, { price: 2 });
      expect(await db.history(Product).prune({ before: FUTURE })).to.deep.include({ heldBy: ['slow'] });
      expect(await db.names(Product, 1)).to.deep.equal(['snapshot', 'update']);
      const again = await listen(feed, 'slow');
      await again.caughtUp();
      expect(again.got.map(({ details }) => details)).to.deep.equal([{ price: 2 }]);
      expect(await db.history(Product).prune({ before: FUTURE })).to.not.have.property('heldBy');
      await again.caughtUp();
      expect([again.got.length, await db.names(Product, 1)]).to.deep.equal([1, ['snapshot']]);
    });

    it('tells of each erasure, and forgets an erased actor once all have heard', async () => {
      await withEventContext({ actor: 'ann@example.com' }, () => add(1, 2));
      const consumer = await listen(feed, 'index', { entity: Product });
      await consumer.caughtUp();
      await db.history(Product).erase(1, { properties: ['name'] });
      await eraseActor(db.ds, 'ann@example.com');
      await consumer.caughtUp();
      const [first, second, ...erasures] = consumer.got;
      expect(erasures.map(({ entity, rowId, event, details }) => [entity, rowId, event, details])).to.deep.equal([
        ['product', '1', 'erase', { properties: ['name'] }],
        ['$rowkit', 'actor', 'erase', { actor: 'ann@example.com', events: [first.id, second.id], context: false }],
      ]);
      const dump = [await db.sql('SELECT * FROM "event"'), await db.sql('SELECT * FROM "event_feed"')];
      expect(JSON.stringify(dump)).to.not.include('ann@');
    });
  });

  it('refuses what it cannot do, and says why', async () => {
    const ignore = () => undefined;
    await refused(feed.read({ after: 5 }), 'INVALID_ARGUMENT', 'only reached 0');
    await refused(feed.read({ after: '5' as never }), 'INVALID_ARGUMENT', 'whole number');
    await refused(feed.consume('$head', ignore), 'INVALID_ARGUMENT', 'name');
    await refused(feed.consume('index', ignore, { entity: Seen }), 'NOT_TRACKED');
    await refused(feed.consume('index', ignore, { lease: 0 }), 'INVALID_ARGUMENT', 'lease');
    await refused(feedOf(db.ds, Product as never).status(), 'INVALID_CONFIGURATION', '@ChangeFeed');
    await refused(() => ChangeFeed()(Product as never), 'INVALID_CONFIGURATION', 'extends RowEvent');
    expect((await feed.status()).consumers).to.deep.equal([]);
  });

  it("keeps a consumer's name as text, with its letter case", async () => {
    const names = ["it's; DROP TABLE event --", 'Index', 'index', 'ünï 😀'];
    for (const name of names) await listen(feed, name);
    expect((await feed.status()).consumers.map(({ name }) => name)).to.have.members(names);
  });
});
