import { expect } from 'chai';
import { DateTime } from 'luxon';
import { Column, Entity, ManyToOne, PrimaryColumn, UpdateDateColumn, VersionColumn } from 'typeorm';
import { DateTimeColumn, JsonColumn, RowEvent, Tracked, withEventContext } from 'typeorm-rowkit';
import { itUnderOrm, failure, onEachDatabase, times } from '../../support/database';

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event)
class Seat {
  @PrimaryColumn('varchar', { length: 10 }) hall: string;
  @PrimaryColumn('int') id: number;
  @Column('int') place: number;
  @Column('varchar', { length: 40, nullable: true }) label: string | null;
  @Column('double precision', { default: 0.1 }) price: number;
  @Column('boolean', { default: false }) sold: boolean;
  @JsonColumn({ nullable: true }) extra: unknown;
  @DateTimeColumn({ nullable: true }) heldUntil: DateTime | null;
  @VersionColumn({ type: 'int' }) version: number;
  @UpdateDateColumn() updatedAt: Date;
}

@Entity()
@Tracked(() => Event)
class Show {
  @PrimaryColumn('int') id: number;
}

@Entity()
class Ticket {
  @PrimaryColumn('int') id: number;
  @ManyToOne(() => Show, { cascade: true }) show: Show;
}

onEachDatabase('a save of many changed rows', [Event, Seat, Show, Ticket], (db) => {
  const load = (manager = db.manager) => manager.find(Seat, { order: { id: 'ASC' } });
  const seats = async (count, manager = db.manager) => {
    await manager.insert(
      Seat,
      times(count, (id) => ({ hall: 'a', id, place: id, label: 'old' })),
    );
    return load(manager);
  };
  const updates = (manager = db.manager) => manager.find(Event, { where: { event: 'update' }, order: { id: 'ASC' } });
  afterEach(() => db.expectAgreement(Seat));

  itUnderOrm('gives each row its own values, in few statements, with events in the order of the save', async () => {
    const rows = (await seats(240)).reverse();
    const changes = [
      (id) => ({ label: id % 2 ? null : `:rowkit_param_0 '"${id}` }),
      (id) => ({ price: id % 2 ? id : id / 7, sold: true }),
      (id) => ({ extra: id % 2 ? [id] : `${id}`, heldUntil: DateTime.utc(2030, 1, 1).plus(id) }),
    ];
    for (const row of rows) Object.assign(row, changes[row.id % 3](row.id));
    const statements = await db.statements(() => withEventContext({ actor: 'ann' }, () => db.manager.save(rows)));

    expect(statements.filter((sql) => /^UPDATE .?seat/.test(sql))).to.have.length(3);
    expect(JSON.stringify(await load())).to.equal(JSON.stringify([...rows].reverse()));
    expect(rows.map(({ version }) => version)).to.deep.equal(times(240, () => 2));
    const events = await updates();
    expect(events.map(({ rowId, actor }) => [JSON.parse(rowId)[1], actor])).to.deep.equal(
      rows.map(({ id }) => [id, 'ann']),
    );
    expect(events.at(-1).previous).to.include({ label: 'old', version: 1 });
  });

  it('leaves the entities alone under reload: false', async () => {
    const rows = (await seats(6)).map((row) => Object.assign(row, { sold: true }));
    await db.manager.save(rows, { reload: false });
    expect([rows[0].version, (await load())[0].version]).to.deep.equal([1, 2]);
  });

  it('keeps its order where an index that the entity does not declare depends on it', async () => {
    const { manager } = await db.fresh();
    await db.sql('CREATE UNIQUE INDEX seat_place ON seat (place)', manager);
    const rows = (await seats(10, manager)).reverse().map((row) => Object.assign(row, { place: row.place + 1 }));
    await manager.save(rows);
    expect((await load(manager)).map(({ place }) => place)).to.deep.equal(times(10, (id) => id + 1));
    expect(await updates(manager)).to.have.length(10);

    await failure(manager.save(rows.map((row) => Object.assign(row, { place: 0 }))));
    expect(await updates(manager)).to.have.length(10);
  });

  for (const count of [1, 6]) {
    it(`records nothing for one of ${count} rows that is deleted meanwhile`, async () => {
      const dataSource = await db.fresh();
      const rows = (await seats(count, dataSource.manager)).map((row) => Object.assign(row, { sold: true }));
      dataSource.subscribers.push({ beforeUpdate: ({ manager }) => manager.delete(Seat, { id: 0 }) });
      await dataSource.manager.save(rows);
      expect(await updates(dataSource.manager)).to.have.length(count - 1);
    });
  }

  it('records a tracked row that the save of an undecorated one cascades to', async () => {
    await db.manager.save(Ticket, { id: 1, show: { id: 2 } });
    expect(await db.names(Show, 2)).to.deep.equal(['insert']);
  });
});
