import { expect } from 'chai';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { historyOf, JsonColumn, RowEvent, Tracked, undoTransaction } from 'typeorm-rowkit';
import { collect, FUTURE, onEachDatabase } from '../support/database';

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event)
class Gauge {
  @PrimaryColumn('int') id: number;
  @Column('double', { nullable: true }) level: number;
  @JsonColumn({ default: { note: "it's \\ here" } }) data: object;
}

onEachDatabase(
  'the rules of MySQL 8',
  [Event, Gauge],
  (db) => {
    if (db.server.type !== 'mysql') return;
    const gauges = () => db.history(Gauge);

    it('give a JSON default as an expression, which a second synchronize leaves alone', async () => {
      const ds = await db.fresh({ synchronize: false });
      const queries = async () => (await ds.driver.createSchemaBuilder().log()).upQueries.map(({ query }) => query);
      expect(String(await queries())).to.include("json NOT NULL DEFAULT ('{");
      await ds.synchronize();
      expect([await queries(), (await ds.manager.save(Gauge, { id: 1 })).data]).to.deep.equal([
        [],
        { note: "it's \\ here" },
      ]);
    });

    it('sort no JSON that an index does not order', async () => {
      await db.manager.insert(Gauge, [{ id: 1 }, { id: 2 }]);
      const statements = await db.statements(async () => {
        expect(await collect(gauges().allAt(FUTURE))).to.have.length(2);
        expect(await gauges().events(1, { order: { triggeredOn: 'DESC' }, take: 1 })).to.have.length(1);
      });
      expect(statements.filter((sql) => /details.*ORDER BY/.test(sql))).to.deep.equal([]);
    });

    it("see no difference where an event's JSON has changed the last digit of a double", async () => {
      const [level, rounded] = [0.9999999999999999, 0.9999999999999998];
      await db.manager.insert(Gauge, { id: 1, level, data: { level } });
      // The column's own JSON has changed that digit already.
      const { data } = await db.manager.findOneBy(Gauge, { id: 1 });
      await db.manager.delete(Gauge, 1);
      const round = () =>
        db.sql(`UPDATE "event" SET "details" = REGEXP_REPLACE("details", '(?<=[^\\\\\\\\]":)${level}', '${rounded}')`);
      await round();
      await undoTransaction(db.ds, (await gauges().events(1))[1].transactionId);
      expect(await db.manager.findOneBy(Gauge, { id: 1 })).to.deep.include({ level, data });
      await round();
      await db.expectAgreement(Gauge);
    });

    it('take no lock for an insert that a role with only INSERT and SELECT may not', async () => {
      const statements = await db.statements(() =>
        db.ds.transaction((manager) => manager.insert(Gauge, [{ id: 1 }, { id: 2 }])),
      );
      expect(statements.filter((sql) => sql.includes('FOR UPDATE'))).to.deep.equal([]);
      expect(await historyOf(db.ds, Gauge).count(2)).to.equal(1);
    });
  },
  ['mysql'],
);
