import { expect } from 'chai';
import {
  Column,
  Entity,
  IsNull,
  ManyToOne,
  OneToMany,
  OneToOne,
  JoinColumn,
  PrimaryGeneratedColumn,
  type EntityManager,
} from 'typeorm';
import { historyOf, RowEvent, Tracked } from 'typeorm-rowkit';
import { FUTURE, onEachDatabase, refused } from '../../support/database';

@Entity()
class Venue {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar') city: string;
}

@Entity()
class BandEvent extends RowEvent {
  @Column('varchar', { default: 'none' }) note: string;
  @ManyToOne(() => Band, (band) => band.happenings, { createForeignKeyConstraints: false }) band: Band;
  @ManyToOne(() => Venue) venue: Venue;
}

@Entity()
@Tracked(() => BandEvent)
class Band {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar') name: string;
  @Column('int', { nullable: true }) previousId: number;
  @OneToMany(() => BandEvent, (event) => event.band) happenings: BandEvent[];
  @OneToOne(() => BandEvent) @JoinColumn() lastNameChange: BandEvent;

  changeName(manager: EntityManager, name: string) {
    return manager.transaction(async (inner) => {
      this.lastNameChange = await historyOf(inner, Band).record(this, 'name_change', {
        details: { old: this.name, new: name },
      });
      this.name = name;
      await inner.save(this);
    });
  }
}

onEachDatabase('custom events and relations to events', [Venue, BandEvent, Band], (db) => {
  const history = () => db.history(Band);
  const band = (name = 'Salmon') => db.manager.save(db.manager.create(Band, { name }));

  it('tell the story of a band', async () => {
    const salmon = await band();
    const { id } = salmon;
    expect(await db.names(Band, salmon)).to.deep.equal(['insert']);
    for (const name of ['Trout', 'Perch', 'Pike', 'Carp']) await salmon.changeName(db.manager, name);

    const changes = await history().events(salmon, { where: { event: 'name_change' } });
    expect(changes.map(({ details }) => details.old)).to.deep.equal(['Salmon', 'Trout', 'Perch', 'Pike']);
    const loaded = await db.manager.findOne(Band, { where: { id }, relations: { lastNameChange: true } });
    expect(loaded.lastNameChange).to.deep.include({ id: changes[3].id, details: { old: 'Pike', new: 'Carp' } });

    await db.manager.remove(salmon);
    const [removal, before] = await history().events(id, { order: { id: 'DESC' }, take: 2 });
    expect(removal.event).to.equal('delete');
    expect(await history().stateAt(id, removal.triggeredOn)).to.equal(undefined);
    const state = await history().stateAt(id, before);
    expect(state).to.deep.equal({ id, name: 'Carp', previousId: null, lastNameChange: { id: changes[3].id } });

    const reunion = await db.manager.save(db.manager.create(Band, { ...state, id: undefined, previousId: id }));
    expect(await db.story(Band, reunion)).to.deep.equal([
      ['insert', { id: reunion.id, name: 'Carp', previousId: id, 'lastNameChange.id': changes[3].id }],
    ]);

    changes[0].details.reason = 'Too fishy';
    await db.manager.save(changes[0]);
    expect((await history().events(id, { where: { id: changes[0].id } }))[0].details).to.deep.equal({
      old: 'Salmon',
      new: 'Trout',
      reason: 'Too fishy',
    });
  });

  it('are returned as entities, with added columns set and other keys dropped', async () => {
    const [row, venue] = [await band(), await db.manager.save(Venue, { city: 'Hull' })];
    const values = {
      note: 'loud',
      venue,
      actor: 7,
      context: { tour: 1 },
      triggeredOn: '2020-02-03 04:05',
      nonsense: 1,
      entity: 'x',
      event: 'delete',
      id: 1e6,
    };
    const event = await history().record(row, 'gig', values);
    expect(event).to.be.instanceOf(BandEvent).and.not.have.property('nonsense');
    expect(event).to.deep.include({
      event: 'gig',
      entity: 'band',
      note: 'loud',
      actor: '7',
      context: { tour: 1 },
      details: null,
      triggeredOn: new Date('2020-02-03T04:05Z'),
    });
    expect(await history().count(row, { venue: { city: 'Hull' } })).to.equal(1);
    expect((await history().events(row))[0]).to.include({ note: 'none' });
  });

  it('leave the state as it is', async () => {
    const row = await band();
    await history().record(row, 'rumour', { details: { name: 'Trout' } });
    expect(await history().stateAt(row, FUTURE)).to.include({ name: 'Salmon' });
  });

  it('refuse an empty or built-in name, an unsaved row, and details that are not JSON', async () => {
    const row = await band();
    for (const name of ['', '  ', 'insert', 'Erase', undefined, 'x'.repeat(200)])
      await refused(history().record(row, name), 'INVALID_EVENT', 'Band');
    await refused(history().record(new Band(), 'gig'), 'INVALID_KEY');
    await refused(history().record(row.id + 1, 'gig'), 'ROW_NOT_FOUND');
    await refused(history().record(row, 'gig', { details: { big: 1n } }), 'INVALID_VALUE', 'details');
    expect(await history().count(row)).to.equal(1);
  });

  it('fill in the many-to-one, so that a list of events loads and joins', async () => {
    const [row] = [await band(), await band('Other')];
    await db.manager.update(Band, row.id, { name: 'Trout' });
    const loaded = await db.manager.findOne(Band, {
      where: { id: row.id },
      relations: { happenings: true },
      order: { happenings: { id: 'ASC' } },
    });
    expect(loaded.happenings.map(({ event }) => event)).to.deep.equal(['insert', 'update']);
    expect((await db.manager.findBy(Band, { happenings: { event: 'update' } })).map(({ id }) => id)).to.deep.equal([
      row.id,
    ]);
  });

  it('are never unlinked by saving a stale list', async () => {
    const { id } = await band();
    const loaded = await db.manager.findOne(Band, { where: { id }, relations: { happenings: true } });
    await loaded.changeName(db.manager, 'Trout');
    await db.manager.save(Object.assign(loaded, { name: 'Perch', happenings: [] }));
    expect(await db.manager.countBy(BandEvent, { band: { id } })).to.equal(4);
    expect(await db.manager.countBy(BandEvent, { band: IsNull() })).to.equal(0);
  });

  it('that a row points at are kept by prune, and emptied by erase', async () => {
    const row = await band();
    const [inserted] = await history().events(row);
    await db.manager.update(Band, row.id, { name: 'Trout', lastNameChange: inserted });
    await db.manager.update(Band, row.id, { name: 'Perch' });
    expect(await history().prune({ before: FUTURE })).to.deep.equal({ rows: 1, removed: 1, snapshots: 1 });
    expect(await db.names(Band, row)).to.deep.equal(['insert', 'snapshot']);
    expect(await history().erase(row)).to.deep.equal({ removed: 1, changed: 1 });
    expect(await db.story(Band, row)).to.deep.equal([
      ['insert', null],
      ['erase', { properties: null }],
    ]);
    expect(await history().stateAt(row, inserted)).to.equal(undefined);
  });
});
