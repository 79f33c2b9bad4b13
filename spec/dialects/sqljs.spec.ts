import { expect } from 'chai';
import { Column, DataSource, Entity, PrimaryGeneratedColumn } from 'typeorm';
import {
  AfterColumnChange,
  historyOf,
  JsonColumn,
  RowEvent,
  RowkitSubscriber,
  Tracked,
  undoTransaction,
  withEventContext,
  withoutHistory,
} from 'typeorm-rowkit';
import { rolledBack } from '../support/database';

for (const capture of ['orm', 'triggers'] as const) {
  describe(`sql.js, with capture by ${capture}`, () => {
    const heard = [];
    @Entity()
    class Event extends RowEvent {}
    @Entity()
    @Tracked(() => Event, { capture })
    class Note {
      @PrimaryGeneratedColumn() id: number;
      @Column('text') text: string;
      @JsonColumn({ nullable: true }) tags: string[];
      @AfterColumnChange('text') changed(from, to) {
        heard.push([from, to]);
      }
    }

    it('gives new rows their own ids, records, runs hooks, and saves what has committed', async () => {
      let saved: Uint8Array;
      const options = { type: 'sqljs' as const, entities: [Event, Note], subscribers: [RowkitSubscriber] };
      const ds = await new DataSource({
        ...options,
        synchronize: true,
        autoSave: true,
        autoSaveCallback: (bytes) => void (saved = bytes),
      }).initialize();
      const first = await ds.manager.save(Note, { text: 'a', tags: ['x'] });
      await withEventContext({ actor: 'ann' }, () => ds.manager.update(Note, first.id, { text: 'b' }));
      await rolledBack(ds, (manager) => manager.insert(Note, { text: 'never' }));
      const second = await ds.manager.save(Note, { text: 'c' });
      const { identifiers } = await ds.manager.insert(Note, { text: 'd' });
      expect([first.id, second.id, identifiers]).to.deep.equal([1, 2, [{ id: 3 }]]);
      await undoTransaction(ds, (await historyOf(ds, Note).events(1))[1].transactionId);
      expect(heard).to.deep.equal([
        ['a', 'b'],
        ['b', 'a'],
      ]);

      const { affected } = await withoutHistory(() => ds.manager.delete(Note, [2, 3]));
      expect([affected, (await ds.manager.find(Event)).map(({ actor }) => actor)]).to.deep.equal([
        2,
        [null, 'ann', null, null, null],
      ]);

      const copy = await new DataSource({ ...options, database: saved }).initialize();
      expect([await historyOf(copy, Note).count(1), (await historyOf(copy, Note).verify()).differences]).to.deep.equal([
        3, 2,
      ]);
      for (const each of [ds, copy]) await each.destroy();
    });
  });
}
