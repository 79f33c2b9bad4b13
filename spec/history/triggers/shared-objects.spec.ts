import { expect } from 'chai';
import { Entity, EntitySchema } from 'typeorm';
import { historyOf, RowEvent, track, triggerSql } from 'typeorm-rowkit';
import { failure, onEachDatabase, refused, times } from '../../support/database';

@Entity()
class Event extends RowEvent {}

/** Tracked tables of ten columns each. */
function tables(...names: string[]) {
  const columns = Object.fromEntries(
    times(9, (index) => [`column${index}`, { type: [String, Number, Boolean][index % 3], nullable: true }]),
  );
  return names.map((name) => {
    const entity = new EntitySchema({ name, columns: { id: { type: Number, primary: true }, ...columns } });
    track(entity, () => Event, { capture: 'triggers' });
    return entity;
  });
}

onEachDatabase(
  'what the triggers of several tables share',
  [],
  (db) => {
    it('is installed once, so that a further table adds a few kilobytes to a migration', async () => {
      const size = async (count: number) => {
        const entities = [Event, ...tables(...times(count, (index) => `table${index}`))];
        const ds = await db.fresh({ entities, synchronize: false });
        return (await triggerSql(ds)).up.join().length;
      };
      expect(((await size(11)) - (await size(1))) / 10).to.be.below(db.family === 'postgres' ? 3500 : 8000);
    });

    it('must be there for a write to go ahead, and comes back with the next migration', async () => {
      const entities = [Event, ...tables('one')];
      const { options } = await db.fresh({ entities });
      const ds = await db.join({ ...options, dropSchema: false, synchronize: false });
      await ds.query(db.family === 'postgres' ? 'DROP FUNCTION rowkit_into_event' : 'DROP TRIGGER rowkit_event_stamp');
      await failure(ds.manager.insert('one', { id: 1 }));
      const restarted = await db.join({ ...options, dropSchema: false, synchronize: false });
      await refused(restarted.manager.insert('one', { id: 1 }), 'TRIGGERS_OUTDATED');
      await restarted.synchronize();
      await restarted.manager.insert('one', { id: 1 });
      expect(await historyOf(restarted, 'one').count(1)).to.equal(1);
    });

    it("stays while another DataSource's triggers need it", async () => {
      const first = await db.fresh({ entities: [Event, ...tables('one')] });
      const beside = (entities) => db.join({ ...first.options, entities, dropSchema: false });
      await beside([Event, ...tables('two')]);
      await beside([Event, new EntitySchema({ name: 'two', columns: { id: { type: Number, primary: true } } })]);
      await first.manager.insert('one', { id: 1 });
      await first.query('INSERT INTO two (id) VALUES (1)');
      expect(await first.manager.count(Event)).to.equal(1);
    });
  },
  ['postgres', 'mysql'],
);
