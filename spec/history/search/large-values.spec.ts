import { expect } from 'chai';
import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { historyOf, RowEvent, searchEvents, SearchIndexes, searchTransactions, Tracked } from 'typeorm-rowkit';
import { FUTURE, moment, onEachDatabase } from '../../support/database';

for (const isIndexed of [false, true]) {
  @Entity('event')
  class Event extends RowEvent {}
  if (isIndexed) SearchIndexes()(Event);

  @Entity('sale')
  @Tracked(() => Event)
  class Sale {
    @PrimaryColumn('int') id: number;
    @Column('json') body: object;
    @OneToMany(() => Line, (line) => line.sale) lines: Line[];
  }

  @Entity('line')
  @Tracked(() => Event)
  class Line {
    @PrimaryColumn('int') id: number;
    @Column('longtext') body: string;
    @Column('int', { default: 0 }) n: number;
    @ManyToOne(() => Sale, (sale) => sale.lines) sale: Sale;
  }

  onEachDatabase(
    `among values that outgrow MySQL's sort buffer, ${isIndexed ? 'with' : 'without'} search indexes,`,
    [Event, Sale, Line],
    (db) => {
      let first: Date;
      beforeEach(async () => {
        await db.manager.insert(Sale, { id: 1, body: ['x'.repeat(300_000)] });
        await db.manager.insert(Line, { id: 1, body: 'x'.repeat(300_000), sale: { id: 1 } });
        first = await moment();
        await db.manager.update(Sale, 1, { body: ['y'.repeat(300_000)] });
        await db.manager.update(Line, 1, { body: 'y'.repeat(2_000_000) });
      });

      const relations = ['lines'];
      const calls = {
        searchEvents: [async (ds) => (await searchEvents(ds, { changed: 'body' })).events.length, 2],
        searchTransactions: [async (ds) => (await searchTransactions(ds, { changed: 'body' })).transactions.length, 2],
        timeline: [async (ds) => (await historyOf(ds, Sale).timeline(1, { relations })).events.length, 4],
        stateAt: [async (ds) => (await historyOf(ds, Sale).stateAt(1, FUTURE, { relations })).lines[0].body[0], 'y'],
        revert: [async (ds) => (await historyOf(ds, Sale).revert(1, first, { relations })).lines[0].body[0], 'x'],
        erase: [async (ds) => (await historyOf(ds, Sale).erase(1, { relations })).removed, 4],
      } as const;
      for (const [name, [call, expected]] of Object.entries(calls)) {
        // A DataSource of its own has not yet learnt how large a buffer it needs.
        it(`${name} works`, async () => expect(await call(await db.join())).to.equal(expected));
      }

      it('an update with an order and a limit works', async () => {
        const update = (await db.join()).createQueryBuilder().update(Sale).set({ body: [] });
        expect((await update.orderBy('id + 0').limit(1).execute()).affected).to.equal(1);
      });
    },
    ['mysql'],
  );
}
