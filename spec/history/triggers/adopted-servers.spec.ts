import { expect } from 'chai';
import { EntitySchema } from 'typeorm';
import {
  historyOf,
  RowkitSubscriber,
  searchEvents,
  track,
  triggerSql,
  withEventContext,
  withoutHistory,
} from 'typeorm-rowkit';
import { failure, FUTURE, onEachDatabase, refused } from '../../support/database';
import { allEvents, Events } from './fixtures/shop';

const id = { type: 'int', primary: true } as const;
const n = { type: 'int', default: 0 } as const;

function tracked(name: string, options, tracking = {}) {
  const schema = new EntitySchema({ name, ...options });
  track(schema, () => Events, { capture: 'triggers', ...tracking });
  return schema;
}

onEachDatabase('triggers beside SQL that the library did not write', [], (db) => {
  const start = (entities, options = {}) => db.fresh({ entities: [Events, ...entities], ...options });
  const run = async (ds, statements) => {
    for (const sql of statements) await ds.query(sql);
  };

  for (const order of ['before', 'after']) {
    it(`record once when their table is renamed, with statements made ${order} that`, async () => {
      const { options } = await start([tracked('Item', { columns: { id, n } })]);
      const Product = tracked('Product', { columns: { id, n } }, { name: 'item', redact: ['n'] });
      const ds = await db.join({ ...options, entities: [Events, Product], dropSchema: false, synchronize: false });
      const early = await triggerSql(ds);
      await ds.query('ALTER TABLE item RENAME TO product');
      if (order === 'after' && db.family !== 'postgres') {
        await run(
          ds,
          early.up.filter((sql) => !/^DROP.*rowkit_item/.test(sql)),
        );
        await refused(ds.manager.insert(Product, { id: 1 }), 'TRIGGERS_OUTDATED', 'renamed');
      }
      await run(ds, (order === 'before' ? early : await triggerSql(ds)).up);
      await ds.manager.insert(Product, { id: 1, n: 7 });
      expect((await allEvents(ds)).map(({ details }) => details)).to.deep.equal([
        { id: 1, n: { $rowkit: 'redacted' } },
      ]);
    });
  }

  it('need no actor for a read or a change of schema', async () => {
    const actor = () => {
      throw new Error('No request.');
    };
    const ds = await start([tracked('Item', { columns: { id, n } })], {
      subscribers: [RowkitSubscriber.with({ actor })],
    });
    await run(ds, [
      'SELECT ABS(n) FROM item',
      'WITH x AS (SELECT * FROM item) SELECT * FROM x',
      'CREATE INDEX by_n ON item (n)',
    ]);
    expect((await failure(ds.query('INSERT INTO item (id) VALUES (1)'))).message).to.equal('No request.');
    expect((await historyOf(ds, 'Item').verify()).rows).to.equal(0);
  });

  if (db.family === 'mysql') {
    it('give SET STATEMENT its own actor', async function () {
      if (db.isMysql) this.skip();
      const ds = await start([tracked('Item', { columns: { id, n } })], { poolSize: 1 });
      await withoutHistory(() => ds.manager.insert('Item', { id: 1 }));
      await withEventContext({ actor: 'bo' }, () =>
        ds.query('SET STATEMENT max_statement_time = 50 FOR UPDATE item SET n = 1'),
      );
      expect((await allEvents(ds)).map(({ actor }) => actor)).to.deep.equal(['bo']);
    });

    it("record what the user's trigger does to a table with a cycle of cascades", async () => {
      const relations = { post: { type: 'many-to-one', target: 'Post', onDelete: 'CASCADE' } };
      const ds = await start([
        tracked('Post', { columns: { id, n }, relations }),
        tracked('Vote', { columns: { id }, relations }),
      ]);
      await ds.query(
        'CREATE TRIGGER count_up AFTER INSERT ON vote FOR EACH ROW UPDATE post SET n = n + 1 WHERE id = NEW.postId',
      );
      await ds.manager.insert('Post', { id: 1 });
      await ds.manager.insert('Vote', { id: 1, post: { id: 1 } });
      await ds.manager.delete('Post', 1);
      expect((await allEvents(ds)).map(({ entity, event }) => `${entity} ${event}`)).to.have.members([
        'post insert',
        'post update',
        'vote insert',
        'vote delete',
        'post delete',
      ]);
    });
  }

  if (db.family === 'postgres') {
    for (const capture of ['orm', 'triggers']) {
      it(`record an address as it is loaded, under '${capture}'`, async () => {
        const ds = await start([tracked('Login', { columns: { id, ip: { type: 'inet' } } }, { capture })]);
        await ds.manager.insert('Login', { id: 1, ip: '10.0.0.1/8' });
        await ds.manager.update('Login', 1, { ip: '10.0.0.2' });
        expect(await historyOf(ds, 'Login').stateAt(1, FUTURE)).to.deep.equal({ id: 1, ip: '10.0.0.2' });
        expect((await searchEvents(ds, { changed: 'ip', from: '10.0.0.1/8', to: '10.0.0.2' })).events).to.have.length(
          1,
        );
      });
    }
  }
});
