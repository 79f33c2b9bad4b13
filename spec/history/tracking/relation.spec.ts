import { expect } from 'chai';
import { Entity, ManyToOne, PrimaryColumn } from 'typeorm';
import { RowEvent, Tracked } from 'typeorm-rowkit';
import { onEachDatabase, refused } from '../../support/database';

/** A user whose events have two many-to-ones to users. */
function entities(relation) {
  @Entity()
  class Event extends RowEvent {
    @ManyToOne(() => User, { createForeignKeyConstraints: false }) subject: unknown;
    @ManyToOne(() => User, { createForeignKeyConstraints: false }) approver: unknown;
  }
  @Entity()
  @Tracked(() => Event, { relation })
  class User {
    @PrimaryColumn('int') id: number;
  }
  return [Event, User];
}

onEachDatabase('the relation option of @Tracked', [], (db) => {
  const start = (relation) => db.fresh({ entities: entities(relation) });

  for (const [relation, filled] of [
    ['subject', { subjectId: 7, approverId: null }],
    ['approver', { subjectId: null, approverId: 7 }],
    [false, { subjectId: null, approverId: null }],
  ]) {
    it(`fills in just the many-to-one that it names: ${relation}`, async () => {
      const ds = await start(relation);
      await ds.manager.insert('User', { id: 7 });
      expect(await db.sql('SELECT "subjectId", "approverId" FROM "event"', ds)).to.deep.equal([filled]);
    });
  }

  it('is asked for where there are several, and must name one of them', async () => {
    await refused(start(undefined), 'INVALID_CONFIGURATION', 'several many-to-ones to User');
    await refused(start('owner'), 'INVALID_CONFIGURATION', 'Event.owner');
  });
});
