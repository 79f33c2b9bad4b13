import { expect } from 'chai';
import {
  Column,
  DeleteDateColumn,
  Entity,
  In,
  JoinColumn,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  UpdateDateColumn,
  VersionColumn,
} from 'typeorm';
import { historyOf, RowEvent, Tracked, withoutHistory } from 'typeorm-rowkit';
import { itUnderOrm, failure, FUTURE, inZone, onEachDatabase, rolledBack, times } from '../../support/database';

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event)
class Label {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar') name: string;
  @OneToMany(() => Artist, (artist) => artist.label, { cascade: true }) artists: Artist[];
}

@Entity()
@Tracked(() => Event)
class Artist {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar') name: string;
  @Column('varchar', { nullable: true }) bio: string | null;
  @Column('int', { default: 0 }) plays: number;
  @Column('decimal', { precision: 8, scale: 2, default: 0 }) fee: string | number;
  @Column('simple-json', { nullable: true }) extra: unknown;
  @ManyToOne(() => Label, (label) => label.artists) label: Label | null;
  @Column('int', { nullable: true }) agentId: number | null;
  @ManyToOne(() => Label) @JoinColumn({ name: 'agentId' }) agent: Label | null;
}

@Entity()
@Tracked(() => Event)
class Note {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar') text: string;
  @VersionColumn({ type: 'int' }) version: number;
  @UpdateDateColumn() updatedAt: Date;
  @DeleteDateColumn() deletedAt: Date | null;
}

@Entity()
class Plain {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar') name: string;
}

onEachDatabase('recording writes', [Event, Label, Artist, Note, Plain], (db) => {
  const artist = (values = {}) => db.manager.save(db.manager.create(Artist, { name: 'Salmon', ...values }));
  const last = async (entity, row) => (await db.history(entity).events(row)).at(-1);
  const zero = { bio: null, plays: 0, fee: '0.00', extra: null, agentId: null, 'label.id': null };

  it('records an insert, an update and a delete, with database defaults applied', async () => {
    const row = await artist();
    const { id } = row;
    row.name = 'Trout';
    await db.manager.save(row);
    await db.manager.remove(row);
    const events = await db.history(Artist).events(row);
    expect(events.map(({ event, details, previous }) => [event, details, previous])).to.deep.equal([
      ['insert', { id, name: 'Salmon', ...zero }, null],
      ['update', { name: 'Trout' }, { name: 'Salmon' }],
      ['delete', { id, name: 'Trout', ...zero }, null],
    ]);
    expect(events[0])
      .to.be.instanceOf(Event)
      .and.include({ entity: 'artist', rowId: String(id), actor: null, context: null });
    expect(events[0].id).to.be.a('number').and.below(events[1].id);
    expect(events[0]).not.to.have.any.keys('checkpoint', 'formatVersion');
  });

  it('records only what a partial save changes', async () => {
    const { id } = await artist({ bio: 'From Hull' });
    await db.manager.save(Artist, { id, name: 'x' });
    expect((await last(Artist, id)).details).to.deep.equal({ name: 'x' });
    expect(await db.history(Artist).stateAt(id, FUTURE)).to.include({ name: 'x', bio: 'From Hull' });
  });

  it('records a many-to-one that changes alone, with or without a declared key column', async () => {
    const [a, b] = await db.manager.save(Label, [{ name: 'A' }, { name: 'B' }]);
    const { id } = await artist({ label: a, agent: a });
    await db.manager.save(Artist, { id, label: b });
    expect(await last(Artist, id)).to.deep.include({ details: { 'label.id': b.id }, previous: { 'label.id': a.id } });
    await db.manager.update(Artist, id, { agent: b });
    expect(await last(Artist, id)).to.deep.include({ details: { agentId: b.id }, previous: { agentId: a.id } });
    await db.manager.update(Artist, id, { label: null });
    expect(await db.history(Artist).stateAt(id, FUTURE)).to.deep.include({ label: null, agentId: b.id });
    expect(await db.history(Artist).count(id)).to.equal(4);
  });

  it('records each row of an array, and those that a save cascades to', async () => {
    const label = await db.manager.save(Label, { name: 'Warp', artists: times(3, (index) => ({ name: `a${index}` })) });
    for (const row of label.artists) row.name += '!';
    await db.manager.save(Label, label);
    for (const [index, { id }] of label.artists.entries()) {
      expect(await db.story(Artist, id)).to.deep.equal([
        ['insert', { id, name: `a${index}`, ...zero, 'label.id': label.id }],
        ['update', { name: `a${index}!` }],
      ]);
    }
    expect(await db.names(Label, label)).to.deep.equal(['insert']);
  });

  it('records insert(), update(), increment() and delete(), one event for each changed row', async () => {
    const { identifiers } = await db.manager.insert(Artist, [
      { name: 'a', plays: 1 },
      { name: 'b', plays: 5 },
      { name: 'c', plays: 5 },
    ]);
    const ids = identifiers.map(({ id }) => id);
    await db.manager.update(Artist, { id: In(ids) }, { plays: 5 });
    await db.manager.increment(Artist, { name: 'b' }, 'plays', 2);
    await db.manager.delete(Artist, { plays: 5 });
    expect(await db.names(Artist, ids[0])).to.deep.equal(['insert', 'update', 'delete']);
    expect((await db.story(Artist, ids[1])).slice(1)).to.deep.equal([['update', { plays: 7 }]]);
    expect(await db.names(Artist, ids[2])).to.deep.equal(['insert', 'delete']);
  });

  it('records query builders with any where, and the values that SQL expressions gave', async () => {
    const label = await db.manager.save(Label, { name: 'Warp' });
    const [a, b, c] = [await artist({ plays: 2, label }), await artist({ plays: 3 }), await artist({ plays: 4 })];
    await db.manager
      .createQueryBuilder()
      .update(Artist)
      .set({ plays: () => 'plays * :factor', fee: () => 'plays * 0' })
      .where(db.quoted(`"labelId" IN (SELECT l.id FROM "label" l WHERE l.name = :text)`), { text: 'Warp' })
      .orWhere('id IN (:...ids)', { ids: [b.id] })
      .setParameter('factor', 10)
      .execute();
    expect([(await last(Artist, a)).details, (await last(Artist, b)).details]).to.deep.equal([
      { plays: 20 },
      { plays: 30 },
    ]);
    expect(await db.names(Artist, c)).to.deep.equal(['insert']);
    await db.manager.createQueryBuilder().delete().from('artist').execute();
    expect((await last(Artist, c)).event).to.equal('delete');
  });

  it('records soft deletes and restores, by entity and by criteria', async () => {
    const note = await db.manager.save(db.manager.create(Note, { text: 'x' }));
    await db.manager.softRemove(note);
    await db.manager.recover(note);
    await db.manager.softDelete(Note, note.id);
    await db.manager.restore(Note, { text: 'x' });
    await db.manager.restore(Note, { text: 'x' });
    const events = await db.history(Note).events(note);
    expect(events.map(({ event }) => event)).to.deep.equal([
      'insert',
      'soft_delete',
      'restore',
      'soft_delete',
      'restore',
    ]);
    expect(events[1].previous.deletedAt).to.equal(null);
    expect((await db.history(Note).stateAt(note, events[1])).deletedAt).to.be.instanceOf(Date);
    expect(note).to.include({ deletedAt: null, version: 3 });
  });

  it('makes no event for a write that changes nothing, or only the version and update date', async () => {
    const { id } = await artist({ fee: '1.50', extra: { a: 1, b: { c: 2, d: 3 } } });
    await db.manager.update(Artist, id, { fee: 1.5, name: 'Salmon', extra: { b: { d: 3, c: 2 }, a: 1 } });
    await db.manager.save(Artist, { id, fee: 1.5 });
    expect(await db.names(Artist, id)).to.deep.equal(['insert']);
    const note = await db.manager.save(Note, { text: 'x' });
    await db.manager.update(Note, note.id, { text: 'x' });
    expect(await db.manager.findOneBy(Note, { id: note.id })).to.include({ version: 2 });
    expect(await db.names(Note, note.id)).to.deep.equal(['insert']);
    await db.expectAgreement(Note);
  });

  it('makes no event for a delete that a foreign key refuses, nor for a rolled-back write', async () => {
    const label = await db.manager.save(Label, { name: 'Warp' });
    await artist({ label });
    expect((await failure(db.manager.delete(Label, label.id))).name).to.equal('QueryFailedError');
    await rolledBack(db.ds, async (manager) => {
      await manager.update(Label, label.id, { name: 'x' });
      expect(await historyOf(manager, Label).count(label.id)).to.equal(2);
    });
    expect(await db.names(Label, label.id)).to.deep.equal(['insert']);
  });

  itUnderOrm(
    'fails the write when its event cannot be written, also where the caller catches that and commits',
    async () => {
      const { id } = await artist();
      const lacksEventTable = async (write) => {
        const { name, message, query } = await failure(write);
        expect([name, query.split(' (')[0]]).to.deep.equal(['QueryFailedError', db.quoted('INSERT INTO "event"')]);
        expect(message).to.match(/no such table|does not exist|doesn't exist/);
      };
      await db.sql('ALTER TABLE "event" RENAME TO "away"');
      try {
        await lacksEventTable(db.manager.update(Artist, id, { name: 'x' }));
        await db.ds.transaction(async (manager) => {
          await lacksEventTable(manager.save(Artist, { id, name: 'y' }));
          await lacksEventTable(manager.insert(Artist, { name: 'z' }));
          await manager.insert(Plain, { name: 'kept' });
        });
      } finally {
        await db.sql('ALTER TABLE "away" RENAME TO "event"');
      }
      expect((await db.manager.find(Artist)).map(({ name }) => name)).to.deep.equal(['Salmon']);
      expect(await db.manager.count(Plain)).to.equal(1);
    },
  );

  it('gives the events of one outermost transaction one id', async () => {
    await db.ds.transaction(async (manager) => {
      await manager.save(Label, { name: 'a' });
      await manager.transaction((inner) => inner.insert(Artist, { name: 'b' }));
    });
    await artist();
    const ids = (await db.manager.find(Event, { order: { id: 'ASC' } })).map(({ transactionId }) => transactionId);
    expect(ids[0])
      .to.match(/^[0-9a-f-]{36}$/)
      .and.equal(ids[1])
      .and.not.equal(ids[2]);
  });

  for (const poolSize of [10, 1]) {
    it(`finishes ten writes at once on a pool of ${poolSize}`, async () => {
      const { manager } = await db.join({ poolSize });
      const rows = await Promise.all(times(10, (index) => manager.save(Artist, { name: `a${index}` })));
      await Promise.all(rows.map(({ id }) => manager.increment(Artist, { id }, 'plays', 1)));
      expect(await db.manager.count(Event)).to.equal(20);
    });
  }

  it('dates events by the true instant, whatever the zones of the process and the connection', () =>
    inZone('America/Chicago', async () => {
      const other = await db.join(db.family === 'mysql' ? { timezone: '+09:00', poolSize: 1 } : { poolSize: 1 });
      if (db.family !== 'sqlite')
        await other.query(db.family === 'mysql' ? "SET time_zone = '-03:00'" : "SET TIME ZONE 'Asia/Tokyo'");
      const before = Date.now();
      const { id } = await other.manager.save(Artist, { name: 'x' });
      for (const source of [other, db.ds]) {
        const history = historyOf(source, Artist);
        const [{ triggeredOn }] = await history.events(id);
        expect(triggeredOn.getTime()).to.be.within(before - 1, Date.now());
        expect(await history.stateAt(id, triggeredOn)).to.include({ name: 'x' });
        expect(await history.stateAt(id, new Date(triggeredOn.getTime() - 1))).to.equal(undefined);
        expect(await history.count(id, { triggeredOn })).to.equal(1);
      }
    }));

  it('skips recording under withoutHistory, and not under listeners: false', async () => {
    const { id } = await artist();
    await withoutHistory(() => db.manager.update(Artist, id, { plays: 1 }));
    await db.manager.save(Artist, { id, name: 'x' }, { listeners: false });
    await db.manager.createQueryBuilder().update(Artist).set({ name: 'y' }).callListeners(false).execute();
    expect((await db.story(Artist, id)).slice(1)).to.deep.equal([
      ['update', { name: 'x' }],
      ['update', { name: 'y' }],
    ]);
  });

  it('runs no extra statement for an undecorated entity, or for a save that changes nothing', async () => {
    const work = async ({ manager }) => {
      const row = await manager.save(Plain, { name: 'a' });
      await manager.save(Plain, { id: row.id, name: 'b' });
      await manager.update(Plain, row.id, { name: 'c' });
      await manager.transaction((inner) => inner.delete(Plain, row.id));
    };
    const bare = await db.join({ entities: [Plain], subscribers: [] });
    const shape = (log) => log.map((sql) => sql.replace(/\d+/g, '0'));
    expect(shape(await db.statements(() => work(db)))).to.deep.equal(shape(await db.statements(() => work(bare))));
    const row = await artist({ fee: '0.00' });
    const loaded = await db.manager.findOneBy(Artist, { id: row.id });
    expect(await db.statements(() => db.manager.save(loaded))).to.have.length(1);
  });
});
