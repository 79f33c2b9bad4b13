import { expect } from 'chai';
import { EntitySchema } from 'typeorm';
import { historyOf, RowEvent, track, undoTransaction } from 'typeorm-rowkit';
import { inZone, onEachDatabase, refused } from '../support/database';

class Event extends RowEvent {}
const Events = new EntitySchema({ name: 'Event', target: Event, columns: {} });

function keyedBy(name, key) {
  const schema = new EntitySchema({
    name,
    columns: { id: { ...key, primary: true }, note: { type: 'varchar' }, n: { type: 'int', default: 0 } },
  });
  track(schema, () => Events);
  return schema;
}

const setup = (family) => [
  Events,
  keyedBy('Tick', { type: family === 'postgres' ? 'timestamp' : 'datetime', precision: 6 }),
  keyedBy('Big', { type: 'bigint' }),
  keyedBy('Flag', { type: 'boolean' }),
];

onEachDatabase(
  'a key that JavaScript cannot hold',
  (family) => ({ entities: setup(family) }),
  (db) => {
    const pairs = [
      ['times within a millisecond', 'Tick', "'2026-05-29 08:00:00.123456'", "'2026-05-29 08:00:00.123457'"],
      ['a time that the clocks skip', 'Tick', "'2026-03-08 02:30:00'", "'2026-03-08 03:30:00'"],
      ['integers past 2^53', 'Big', '9007199254740993', '9007199254740992'],
    ];
    for (const [name, entity, meant, other] of pairs) {
      it(`keeps two rows apart: ${name}`, async () => {
        const table = entity.toLowerCase();
        const rows = () =>
          db.sql(`SELECT "note", "n" FROM "${table}" WHERE "id" IN (${meant}, ${other}) ORDER BY "note"`);
        await db.sql(`INSERT INTO "${table}" ("id", "note") VALUES (${meant}, 'meant'), (${other}, 'other')`);
        await inZone('America/New_York', async () => {
          await db.history(entity).backfill();
          await db.manager.update(entity, { note: 'meant' }, { n: 1 });
          await db.manager.delete(entity, { note: 'meant' });
        });
        const events = await db.manager.find(Event, { order: { id: 'ASC' } });
        expect(new Set(events.map(({ rowId }) => rowId)).size).to.equal(2);
        await undoTransaction(db.ds, events.at(-1).transactionId);
        expect(await rows()).to.deep.equal([
          { note: 'meant', n: 1 },
          { note: 'other', n: 0 },
        ]);
        await db.expectAgreement(entity);
      });
    }

    it('is found by the Date that find gives, unless that could mean two rows', async () => {
      await db.sql(`INSERT INTO "tick" ("id", "note") VALUES ('2026-05-29 08:00:00.123456', 'a')`);
      await db.manager.update('Tick', { note: 'a' }, { n: 1 });
      const row = await db.manager.findOneBy('Tick', { note: 'a' });
      expect(await db.names('Tick', row)).to.deep.equal(['update']);
      await db.sql(`INSERT INTO "tick" ("id", "note") VALUES ('2026-05-29 08:00:00.123457', 'b')`);
      await refused(db.history('Tick').erase(row), 'INVALID_KEY', 'Several rows');
    });

    it('is read strictly from text', async () => {
      await db.manager.insert('Flag', [
        { id: true, note: 'yes' },
        { id: false, note: 'no' },
      ]);
      const noteOf = async (key) => (await historyOf(db.ds, 'Flag').events(key))[0].details.note;
      expect([await noteOf('true'), await noteOf('false'), await noteOf(true)]).to.deep.equal(['yes', 'no', 'yes']);
      await refused(noteOf('maybe'), 'INVALID_KEY');
      await refused(db.history('Big').events('12abc'), 'INVALID_KEY');
    });
  },
);
