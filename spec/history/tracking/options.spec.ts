import { expect } from 'chai';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { historyOf, RowEvent, RowkitSubscriber, Tracked, withEventContext } from 'typeorm-rowkit';
import { itUnderOrm, failure, FUTURE, onEachDatabase, pause, refused, times } from '../../support/database';

@Entity()
class Event extends RowEvent {
  @Column('varchar', { nullable: true }) summary: string;
  @Column({ type: Date, name: 'happened_at' }) declare triggeredOn: Date;
}

abstract class Base {
  @PrimaryColumn('int') id: number;
  @Column('varchar', { default: '' }) name: string;
  @Column('varchar', { default: '' }) password: string;
  @Column('int', { default: 0 }) visits: number;
}

@Entity()
@Tracked(() => Event, { ignore: ['visits'], redact: ['password'], name: 'people' })
class User extends Base {}

@Entity()
@Tracked(() => Event, { only: ['name'] })
class Guest extends Base {}

@Entity()
@Tracked(() => Event, {
  redact: [],
  async defaults(event, values, row) {
    await pause(1);
    if (row.name === 'boom') throw new RangeError('No.');
    return {
      summary: `${event} ${row.constructor.name} ${row.name} ${JSON.stringify(values.previous ?? null)}`,
      actor: 'system',
      details: { by: 'default' },
      event: 'x',
    };
  },
})
class Robot extends Base {}

onEachDatabase('the options of @Tracked', [Event, User, Guest, Robot], (db) => {
  it('ignore and redact properties, and name the entity', async () => {
    await db.manager.insert(User, { id: 1, name: 'Al', password: 'hunter2' });
    await db.manager.update(User, 1, { visits: 5 });
    await db.manager.update(User, 1, { password: 'hunter3', visits: 6 });
    const events = await db.history(User).events(1);
    const mark = { $rowkit: 'redacted' };
    expect(events.map(({ entity, details, previous }) => [entity, details, previous])).to.deep.equal([
      ['people', { id: 1, name: 'Al', password: mark }, null],
      ['people', { password: mark }, { password: mark }],
    ]);
    expect(JSON.stringify(await db.sql('SELECT * FROM "event"'))).not.to.include('hunter');
    expect(await db.history(User).stateAt(1, FUTURE)).to.deep.equal({ id: 1, name: 'Al' });
    await db.manager.update(User, 1, { name: 'Bo' });
    expect(await db.history(User).revert(1, events[0])).to.include({ name: 'Al', password: 'hunter3', visits: 6 });
    await db.expectAgreement(User);
  });

  it('keep a mark when its event is edited and saved', async () => {
    await db.manager.insert(User, { id: 1, name: 'Al' });
    const [event] = await db.history(User).events(1);
    event.details.name = 'Alan';
    await db.manager.save(event);
    expect(await db.history(User).stateAt(1, FUTURE)).to.deep.equal({ id: 1, name: 'Alan' });
  });

  it('record only the listed properties, and the key', async () => {
    await db.manager.insert(Guest, { id: 1, name: 'Al' });
    await db.manager.update(Guest, 1, { visits: 1, password: 'x' });
    expect(await db.story(Guest, 1)).to.deep.equal([['insert', { id: 1, name: 'Al' }]]);
  });

  it('apply defaults to automatic and custom events, where explicit values win', async () => {
    await db.manager.insert(Robot, { id: 1, name: 'R2' });
    await withEventContext({ actor: 'al' }, () => db.manager.update(Robot, 1, { name: 'R3' }));
    await db.history(Robot).record(1, 'beep');
    await db.history(Robot).record(1, 'boop', { summary: 'own', actor: 'bo', details: [1] });
    expect(
      (await db.history(Robot).events(1)).map(({ event, summary, actor, details }) => [event, summary, actor, details]),
    ).to.deep.equal([
      ['insert', 'insert Robot R2 null', 'system', { id: 1, name: 'R2', password: '', visits: 0 }],
      ['update', 'update Robot R3 {"name":"R2"}', 'al', { name: 'R3' }],
      ['beep', 'beep Robot R3 null', 'system', { by: 'default' }],
      ['boop', 'own', 'bo', [1]],
    ]);
  });

  it('fail the write when defaults throws', async () => {
    expect(await failure(db.manager.save(Robot, [{ id: 1 }, { id: 2, name: 'boom' }]))).to.be.instanceOf(RangeError);
    expect([await db.manager.count(Robot), await db.manager.count(Event)]).to.deep.equal([0, 0]);
  });

  it('let an event entity rename a built-in column', async () => {
    await db.manager.insert(Guest, { id: 1 });
    expect(await db.sql('SELECT "happened_at" FROM "event"')).to.have.length(1);
    expect((await db.history(Guest).events(1))[0].triggeredOn.getTime()).to.be.closeTo(Date.now(), 5000);
  });

  itUnderOrm('read older events under renamed properties, skip dropped ones, and lack added ones', async () => {
    await db.manager.insert(Guest, { id: 1, name: 'Al' });
    await db.manager.insert(Robot, { id: 1, name: 'R2' });
    @Entity('robot')
    @Tracked(() => Event, { renamed: { name: 'callSign', callSign: 'title' } })
    class Later {
      @PrimaryColumn('int') id: number;
      @Column('varchar', { name: 'name' }) title: string;
      @Column('int', { name: 'visits', default: 0 }) added: number;
    }
    const history = historyOf(await db.join({ entities: [Event, Later] }), Later);
    expect(await history.stateAt(1, FUTURE)).to.deep.equal({ id: 1, title: 'R2' });
    expect(await history.verify()).to.include({ differences: 0 });
    await db.sql('UPDATE "robot" SET "visits" = 3');
    expect((await history.verify()).findings).to.deep.equal([{ rowId: '1', kind: 'changed', properties: ['added'] }]);
  });

  describe('who and why', () => {
    it('come from withEventContext, whose nested calls merge', async () => {
      await withEventContext({ actor: 'al', context: { a: 1, b: 1 } }, async () => {
        await withEventContext({ context: { b: 2 } }, () => db.manager.insert(Guest, { id: 1 }));
        await withEventContext({ actor: null }, () => db.manager.delete(Guest, 1));
      });
      expect((await db.history(Guest).events(1)).map(({ actor, context }) => [actor, context])).to.deep.equal([
        ['al', { a: 1, b: 2 }],
        [null, { a: 1, b: 1 }],
      ]);
    });

    it('stay with their own caller among many', async () => {
      await Promise.all(times(25, (id) => withEventContext({ actor: id }, () => db.manager.save(Guest, { id }))));
      for (const { actor, rowId } of await db.manager.find(Event)) expect(actor).to.equal(rowId);
    });

    it("come from the subscriber's functions otherwise", async () => {
      const { manager } = await db.join({
        subscribers: [RowkitSubscriber.with({ actor: async () => 'cron', context: () => ({ job: 1 }) })],
      });
      await manager.insert(Guest, { id: 1 });
      await withEventContext({ actor: 'al', context: { why: 2 } }, () => manager.delete(Guest, 1));
      expect((await db.history(Guest).events(1)).map(({ actor, context }) => [actor, context])).to.deep.equal([
        ['cron', { job: 1 }],
        ['al', { job: 1, why: 2 }],
      ]);
    });

    it('are refused when they cannot be stored, and the write with them', async () => {
      await refused(
        withEventContext({ actor: { id: 1 } as never }, () => db.manager.insert(Guest, { id: 1 })),
        'INVALID_VALUE',
        'actor',
      );
      expect(await db.manager.count(Guest)).to.equal(0);
    });
  });
});
