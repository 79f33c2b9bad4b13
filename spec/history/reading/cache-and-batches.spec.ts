import { expect } from 'chai';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { RowEvent, Tracked } from 'typeorm-rowkit';
import { collect, failure, FUTURE, onEachDatabase, times } from '../../support/database';

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event)
class Note {
  @PrimaryColumn('int') id: number;
  @Column('text') body: string;
}

@Entity()
class Plain {
  @PrimaryColumn('int') id: number;
}

onEachDatabase(
  'with a query cache',
  { entities: [Event, Note, Plain], cache: { alwaysEnabled: true, duration: 60_000 } },
  (db) => {
    it('history is read from the database', async () => {
      const notes = db.history(Note);
      const read = async () => [
        await notes.count(1),
        (await notes.events(1)).length,
        (await notes.stateAt(1, FUTURE, { where: { entity: 'note' } })).body,
        (await collect(notes.allAt(FUTURE)))[0].body,
      ];
      await db.manager.insert(Note, { id: 1, body: 'a' });
      await read();
      await db.manager.update(Note, 1, { body: 'b' });
      expect(await read()).to.deep.equal([2, 2, 'b', 'b']);
    });

    it('clear({ cascade: true }) ends as it does on a plain table', async () => {
      await db.manager.insert(Note, { id: 1, body: 'a' });
      const clear = (entity) => db.manager.clear(entity, { cascade: true });
      const refusal = await clear(Plain).then(
        () => undefined,
        (error) => error.message,
      );
      if (refusal) expect((await failure(clear(Note))).message).to.equal(refusal);
      else await clear(Note);
      expect(await db.names(Note, 1)).to.deep.equal(refusal ? ['insert'] : ['insert', 'delete']);
    });
  },
);

onEachDatabase(
  'jobs over large rows',
  [Event, Note],
  (db) => {
    it('never fetch them all at once', async () => {
      const body = 'x'.repeat(1_000_000);
      await db.ds.query(`INSERT INTO note VALUES ${times(40, (index) => `(${index}, '${body}')`)}`);
      const runner = db.ds.createQueryRunner();
      const query = runner.query;
      let largest = 0;
      runner.query = async function (...args) {
        const result = await query.apply(this, args);
        largest = Math.max(largest, JSON.stringify(result?.records ?? result ?? '').length);
        return result;
      };
      const notes = db.history(Note);
      try {
        await notes.backfill();
        await db.manager.delete(Note, 0);
        await notes.verify();
        await notes.rebuildCheckpoints();
        await collect(notes.allAt(FUTURE));
        await notes.prune({ before: FUTURE });
      } finally {
        runner.query = query;
      }
      expect(largest).to.be.within(body.length, 20 * body.length);
    });
  },
  ['sqlite'],
);
