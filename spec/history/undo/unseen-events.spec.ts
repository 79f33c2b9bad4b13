import { expect } from 'chai';
import { Column, Entity, PrimaryColumn, VersionColumn } from 'typeorm';
import { historyOf, RowEvent, Tracked, undoTransaction, withEventContext } from 'typeorm-rowkit';
import { moment, onEachDatabase, refused } from '../../support/database';

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event, { redact: ['pin'] })
class Card {
  @PrimaryColumn('int') id: number;
  @Column('varchar') name: string;
  @Column('int', { default: 0 }) pin: number;
  @VersionColumn() version: number;
}

onEachDatabase('events that a job might not see', [Event, Card], (db) => {
  beforeEach(() => db.manager.insert(Card, { id: 1, name: 'Annabel' }));

  it("include the erasure's own, whose context loses the value too", async () => {
    await db.manager.update(Card, 1, { name: 'gone' });
    await withEventContext({ context: { askedBy: 'Annabel' } }, () =>
      db.history(Card).erase(1, { properties: ['name'] }),
    );
    expect(JSON.stringify(await db.sql('SELECT * FROM "event"'))).not.to.include('Annabel');
  });

  if (db.family === 'mysql') {
    const behindSnapshot = (change, work) =>
      db.ds.transaction(async (manager) => {
        await manager.count(Event);
        await change();
        return work(manager);
      });

    it("stop an undo although they are newer than the caller's snapshot", async () => {
      const [{ transactionId }] = await db.history(Card).events(1);
      const change = () => db.manager.update(Card, 1, { pin: 7 });
      await refused(
        behindSnapshot(change, (manager) => undoTransaction(manager, transactionId)),
        'UNDO_CONFLICT',
        'pin',
      );
    });

    it('keep a revert from using their version number again', async () => {
      const then = await moment();
      const change = () => db.manager.update(Card, 1, { name: 'Bo' }).then(() => db.manager.delete(Card, 1));
      expect(await behindSnapshot(change, (manager) => historyOf(manager, Card).revert(1, then))).to.include({
        name: 'Annabel',
        version: 3,
      });
    });
  }

  if (db.family === 'postgres') {
    it('stop all that would write a fold of them, where a policy may hide some', async () => {
      const history = historyOf(await db.asGuest(), Card);
      await db.sql('ALTER TABLE "event" ENABLE ROW LEVEL SECURITY');
      try {
        for (const job of [
          () => history.rebuildCheckpoints(),
          () => history.backfill(),
          () => history.revert(1, new Date()),
        ])
          await refused(job, 'ROWS_HIDDEN');
      } finally {
        await db.sql('ALTER TABLE "event" DISABLE ROW LEVEL SECURITY');
      }
    });
  }
});
