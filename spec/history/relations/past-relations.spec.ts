import { expect } from 'chai';
import {
  Column,
  Entity,
  JoinColumn,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { historyOf, RowEvent, searchIndexes, Tracked } from 'typeorm-rowkit';
import { asFound, Customer, GROUP, Line, Note, Order, plain, Tag, withShop } from '../../fixtures/shop';
import { FUTURE, moment, refused, times } from '../../support/database';

withShop('stateAt with relations', (db, { stock, found, tags, orders }) => {
  it('gives relations of every kind, nested, as find gave them then', async () => {
    await stock();
    await db.manager.insert(Note, { id: 1, text: 'Ring twice' });
    await db.manager.update(Order, 1, { note: { id: 1 } });
    const relations = { ...GROUP, note: true, customer: { orders: true } };
    const [expected, then] = [await found(1, relations), await moment()];
    await db.manager.update(Line, 1, { order: { id: 2 } });
    await db.manager.insert(Line, { id: 3, order: { id: 1 } });
    await tags().addAndRemove('rush', 'gift');
    await db.manager.update(Tag, 'gift', { name: 'Present' });
    for (const entity of [Customer, Note, Order]) await db.manager.delete(entity, 1);
    expect(asFound(await orders().stateAt(1, then, { relations }))).to.deep.equal(expected);
    expect(await orders().stateAt(1, FUTURE, { relations })).to.equal(undefined);
    expect(
      plain(await db.history(Tag).stateAt('gift', then, { relations: ['orders.lines'] })).orders[0].lines,
    ).to.have.length(2);
  });

  it('takes an event for the end of its transaction, and leaves out soft-deleted rows unless asked', async () => {
    await stock();
    const [expected, [inserted]] = [await found(), await orders().events(1)];
    await moment();
    await db.manager.softDelete(Line, 1);
    expect(asFound(await orders().stateAt(1, inserted, { relations: GROUP }))).to.deep.equal(expected);
    const lines = async (options) =>
      (await orders().stateAt(1, FUTURE, { relations: ['lines'], ...options })).lines.map(({ id }) => id);
    expect([await lines({}), await lines({ withDeleted: true })]).to.deep.equal([[2], [1, 2]]);
  });

  it('takes no more statements for more children', async () => {
    await stock();
    const cost = async () => (await db.statements(() => orders().stateAt(1, FUTURE, { relations: GROUP }))).length;
    const few = await cost();
    await db.manager.insert(
      Line,
      times(200, (id) => ({ id: id + 10, order: { id: 1 } })),
    );
    await db.manager.delete(
      Line,
      times(100, (id) => id + 10),
    );
    expect(await cost()).to.equal(few);
  });

  it('refuses a child that is older than its history, until backfill has recorded it', async () => {
    await stock();
    await db.sql('INSERT INTO "line" ("id", "orderId") VALUES (9, 1)');
    const early = await moment();
    await refused(
      orders().stateAt(1, FUTURE, { relations: GROUP }),
      'VALUE_NOT_RECORDED',
      'Order.lines',
      "'9'",
      'backfill',
    );
    await db.history(Line).backfill();
    expect((await orders().stateAt(1, FUTURE, { relations: GROUP })).lines).to.have.length(3);
    await refused(orders().revert(1, early, { relations: GROUP }), 'VALUE_NOT_RECORDED', 'Order.lines');
  });

  it('names a bad relation', async () => {
    const state = (relations) => orders().stateAt(1, FUTURE, { relations });
    await refused(state({ lnes: true }), 'UNKNOWN_PROPERTY', 'Order.lnes', 'lines');
    await refused(state(['payments.total']), 'UNKNOWN_PROPERTY', 'Payment.total');
    await refused(state({ depot: true }), 'NOT_TRACKED', 'Order.depot', 'Depot');
    await refused(state({ lines: 1 }), 'INVALID_ARGUMENT', 'Order.lines');
    await refused(state('lines'), 'INVALID_ARGUMENT', 'relations');
  });

  for (const indexed of [false, true]) {
    it(`follows composite, unique and uuid keys and embeddeds, ${indexed ? 'with' : 'without'} the indexes`, async () => {
      @Entity()
      class Event extends RowEvent {}
      if (indexed) searchIndexes(Event);
      @Entity()
      @Tracked(() => Event)
      class Hall {
        @PrimaryColumn('varchar', { length: 10 }) town: string;
        @PrimaryColumn('date') opened: string;
        @Column('varchar', { length: 10, unique: true }) code: string;
        @OneToMany(() => Show, (show) => show.hall) shows: unknown[];
        @OneToMany(() => Show, (show) => show.plan.fallback) spares: unknown[];
      }
      class Plan {
        @ManyToOne(() => Hall, (hall) => hall.spares) @JoinColumn({ referencedColumnName: 'code' }) fallback: Hall;
      }
      @Entity('shows')
      @Tracked(() => Event)
      class Show {
        @PrimaryGeneratedColumn('uuid') id: string;
        @ManyToOne(() => Hall, (hall) => hall.shows) hall: Hall;
        @Column(() => Plan) plan: Plan;
        @OneToOne(() => Poster, (poster) => poster.show) poster: unknown;
      }
      @Entity()
      @Tracked(() => Event)
      class Poster {
        @PrimaryColumn('int') id: number;
        @OneToOne(() => Show, (show) => show.poster, { onDelete: 'CASCADE' }) @JoinColumn() show: Show;
      }
      const ds = await db.fresh({ entities: [Event, Hall, Show, Poster] });
      const [a, b] = [
        { town: 'York', opened: '2020-01-01', code: 'a' },
        { town: 'York', opened: '2021-01-01', code: 'b' },
      ];
      await ds.manager.insert(Hall, [a, b]);
      const show = await ds.manager.save(Show, { hall: a, plan: { fallback: b } });
      await ds.manager.insert(Poster, { id: 1, show });
      const then = await moment();
      await ds.manager.delete(Show, show.id);
      const relations = { shows: { poster: true, plan: { fallback: true } }, spares: true };
      const at = async (hall) => plain(await historyOf(ds, Hall).stateAt(hall, then, { relations } as never));
      const [first, second] = [await at(a), await at(b)];
      expect([first.shows[0].poster.id, first.shows[0].plan.fallback, first.spares]).to.deep.equal([1, b, []]);
      expect([second.shows, second.spares.map(({ id }) => id)]).to.deep.equal([[], [show.id]]);
      await historyOf(ds, Hall).revert(a, then, { relations: ['shows.poster'] });
      expect(await ds.manager.countBy(Poster, { show: { id: show.id } })).to.equal(1);
      expect((await ds.driver.createSchemaBuilder().log()).upQueries).to.deep.equal([]);
    });
  }
});
