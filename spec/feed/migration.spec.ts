import { expect } from 'chai';
import { EntitySchema } from 'typeorm';
import { changeFeed, feedOf, historyOf, RowEvent, track } from 'typeorm-rowkit';
import { onEachDatabase, refused } from '../support/database';
import { told } from './fixtures/catalog';

function entitiesOf(hasFeed: boolean) {
  class Event extends RowEvent {}
  const events = new EntitySchema({ name: 'Event', target: Event, columns: {} });
  const notes = new EntitySchema({ name: 'Note', columns: { id: { type: 'int', primary: true } } });
  track(notes, () => Event);
  if (hasFeed) changeFeed(Event);
  return [events, notes];
}

onEachDatabase('turning the feed on', entitiesOf(false), (db) => {
  const asInTheGuide = {
    postgres: (all: string[]) => all.map((sql) => sql.replace('CREATE INDEX', '$& CONCURRENTLY')),
    sqlite: (all: string[]) => [
      'ALTER TABLE "event" ADD "position" bigint',
      ...all.filter((sql) => /^CREATE (TABLE "event_feed"|INDEX .*"position")/.test(sql)),
    ],
  }[db.family];
  afterEach(async () => {
    await db.ds.query('DROP TABLE event_feed');
    await db.ds.synchronize();
  });

  for (const [how, edit] of [
    ['generated', (all) => all],
    ...(asInTheGuide ? [['edited for a large table', asInTheGuide]] : []),
  ] as [string, (all: string[]) => string[]][])
    it(`takes one migration, ${how}, beside which the old code goes on writing`, async () => {
      await db.manager.insert('Note', { id: 1 });
      const entities = entitiesOf(true);
      const next = await db.join({ entities });
      const pending = async () => (await next.driver.createSchemaBuilder().log()).upQueries.map(({ query }) => query);
      await refused(feedOf(next, entities[0]).status(), 'INVALID_CONFIGURATION', 'run a migration');
      const statements = await pending();
      expect(statements.join()).to.include('event_feed');
      for (const sql of edit(statements)) await next.query(sql);
      expect(await pending()).to.deep.equal([]);

      await db.manager.insert('Note', { id: 2 });
      await next.manager.insert('Note', { id: 3 });
      const { events } = await feedOf(next, entities[0]).read();
      expect(told(events)).to.deep.equal(['insert note 1', 'insert note 2', 'insert note 3']);
      expect((await historyOf(next, 'Note').verify()).findings).to.deep.equal([]);
    });
});
