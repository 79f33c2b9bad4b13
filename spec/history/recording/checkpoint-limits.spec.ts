import { expect } from 'chai';
import { Column, Entity, IsNull, Not, PrimaryColumn } from 'typeorm';
import { RowEvent, RowkitSubscriber, Tracked } from 'typeorm-rowkit';
import { onEachDatabase, samplingEveryWrite } from '../../support/database';

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event, { capture: 'orm' })
class Counter {
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) n: number;
}

@Entity()
@Tracked(() => Event, { capture: 'orm', checkpoints: false })
class Quiet extends Counter {}

onEachDatabase('checkpoints after a write', [Event, Counter, Quiet], (db) => {
  const checkpoints = () => db.manager.countBy(Event, { checkpoint: Not(IsNull()) });
  const count = async (manager, entity = Counter) => {
    await manager.insert(entity, { id: 1 });
    for (let n = 1; n < 40; n++) await manager.update(entity, 1, { n });
  };
  samplingEveryWrite();

  it('can be turned off', async () => {
    await count(db.manager, Quiet);
    expect(await checkpoints()).to.equal(0);
    await count(db.manager);
    expect(await checkpoints()).to.equal(1);
  });

  if (db.family !== 'postgres') return;

  it('stop by themselves where the role may not update events', async () => {
    const errors = [];
    const guest = await db.asGuest({
      subscribers: [RowkitSubscriber.with({ onError: (error) => errors.push(error) })],
    });
    await db.sql(`REVOKE UPDATE ON event FROM ${(await guest.query('SELECT current_user AS role'))[0].role}`);
    await count(guest.manager);
    expect(errors).to.deep.equal([]);
    expect(await db.statements(() => guest.manager.update(Counter, 1, { n: 0 }))).to.have.length(4);
  });

  it("follow a transaction's own search_path", async () => {
    await db.sql('CREATE SCHEMA tenant; ALTER TABLE counter SET SCHEMA tenant; ALTER TABLE event SET SCHEMA tenant');
    await db.ds.transaction((manager) => manager.query('SET LOCAL search_path = tenant').then(() => count(manager)));
    await db.sql('ALTER TABLE tenant.counter SET SCHEMA public; ALTER TABLE tenant.event SET SCHEMA public');
    expect(await checkpoints()).to.equal(1);
  });
});
