import { expect } from 'chai';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { RowEvent, Tracked } from 'typeorm-rowkit';
import { FUTURE, inZone, onEachDatabase, refused } from '../support/database';

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event)
class Slot {
  @PrimaryColumn({ type: Date }) at: Date;
  @Column('varchar') who: string;
}

onEachDatabase(
  'a key that is a time without a zone, outside UTC',
  [Event, Slot],
  (db) => {
    const at = (hour: number) => new Date(Date.UTC(2020, 0, 10, hour));
    const whoIs = async (key) => (await db.history(Slot).stateAt(key, FUTURE)).who;

    it('may be given with more digits than its column keeps', async () => {
      const late = (hour: number) => ({ at: new Date(at(hour).getTime() + 123), who: 'ann' });
      await db.manager.insert(Slot, late(1));
      await db.manager.save(Slot, late(2), { reload: false });
      await db.manager.upsert(Slot, [late(1), late(3)], ['at']);
      expect(await db.manager.countBy(Event, { event: 'insert' })).to.equal(3);
      await db.expectAgreement(Slot);
    });

    it("is found by an event's row id, unless that is also another row's time", () =>
      inZone('Europe/Berlin', async () => {
        await db.manager.insert(Slot, { at: at(10), who: 'ann' });
        const [{ rowId }] = await db.history(Slot).events(at(10));
        expect([await whoIs(rowId), await whoIs(at(10).toISOString())]).to.deep.equal(['ann', 'ann']);
        await db.manager.insert(Slot, { at: at(11), who: 'bo' });
        await refused(db.history(Slot).erase(rowId), 'INVALID_KEY', 'Date');
        expect([await whoIs(at(11)), await whoIs('2020-01-10 11:00:00')]).to.deep.equal(['bo', 'ann']);
      }));
  },
  ['postgres', 'mysql'],
);
