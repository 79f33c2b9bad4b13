import { expect } from 'chai';
import { Column, Entity, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';
import { RowEvent, RowkitSubscriber, Tracked, withoutHistory } from 'typeorm-rowkit';
import { failure, onEachDatabase, pause, rolledBack, times } from '../support/database';

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event, { capture: 'triggers' })
class Note {
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) n: number;
}

@Entity()
@Tracked(() => Event, { capture: 'orm' })
class LogLine {
  @PrimaryGeneratedColumn() id: number;
  @Column('int') n: number;
}

onEachDatabase('a call that is left to TypeORM', [Event, Note, LogLine], (db) => {
  const transactions = async () =>
    (await db.manager.find(Event, { order: { id: 'ASC' } })).map(({ transactionId }) => transactionId);

  it('gives the events of one save one transaction id, and those of the next another', async () => {
    await db.manager.save(Note, { id: 1 });
    await db.manager.save(Note, { id: 2 });
    await db.manager.save(Note, [{ id: 1, n: 1 }, { id: 2, n: 1 }, { id: 3 }]);
    await withoutHistory(() => db.manager.save(Note, { id: 4 }));
    const ids = await transactions();
    expect(ids.map((id) => ids.indexOf(id))).to.deep.equal([0, 1, 2, 2, 2]);
  });

  it('keeps that id where the actor is at first known at once, and then has to be waited for', async () => {
    let calls = 0;
    const actor = () => (++calls < 3 ? 'ann' : pause().then(() => 'bob'));
    const { manager } = await db.join({ subscribers: [RowkitSubscriber.with({ actor })] });
    await manager.save(Note, { id: 1 });
    await manager.save(Note, [{ id: 1, n: 1 }, { id: 2 }]);
    const ids = await transactions();
    expect([calls > 2, ids.map((id) => ids.indexOf(id))]).to.deep.equal([true, [0, 1, 1]]);
  });

  it("stays out of other callers' transactions, and they out of its", async () => {
    await Promise.all(
      times(30, (id) =>
        [
          () => db.manager.save(Note, { id }),
          () => rolledBack(db.ds, (manager) => manager.save(Note, { id })),
          () => failure(db.manager.save(Note, [{ id }, { id: 100 + id, n: null }], { chunk: 1 })),
        ][id % 3](),
      ),
    );
    expect((await db.manager.find(Note)).map(({ id }) => id)).to.have.members(times(10, (index) => 3 * index));
    await db.expectAgreement(Note);
  });

  it('has a write recorded that a logger makes through its runner', async () => {
    const ds = await db.join();
    await ds.manager.save(Note, { id: 1 });
    let logged: Promise<unknown>;
    ds.logger.logQuery = (sql, _params, runner) => {
      if (sql.startsWith('SELECT')) logged ??= Promise.resolve().then(() => runner.manager.insert(LogLine, { n: 1 }));
    };
    await ds.manager.save(Note, { id: 1, n: 1 });
    await logged;
    expect([await db.manager.count(LogLine), await db.manager.count(Event)]).to.deep.equal([1, 3]);
    await db.expectAgreement(Note, LogLine);
  });
});
