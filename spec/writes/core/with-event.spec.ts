import { expect } from 'chai';
import fc from 'fast-check';
import {
  Column,
  CreateDateColumn,
  Entity,
  EventSubscriber,
  PrimaryGeneratedColumn,
  QueryFailedError,
  VersionColumn,
} from 'typeorm';
import { historyOf, RowEvent, RowkitSubscriber, Tracked, withEventContext } from 'typeorm-rowkit';
import { failure, inZone, onEachDatabase, rolledBack, times } from '../../support/database';

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event, { capture: 'orm', redact: ['secret'], checkpoints: false })
class Item {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar', { length: 40, nullable: true }) name: string;
  @Column('text', { nullable: true }) secret: string;
  @Column('int', { default: 0 }) n: number;
  @Column('bigint', { nullable: true }) big: string;
  @Column('decimal', { nullable: true }) price: string;
  @Column('boolean', { nullable: true }) active: boolean;
  @Column('uuid', { nullable: true }) token: string;
  @Column('enum', { enum: ['new', 'old'], default: 'new' }) state: string;
  @Column('date', { nullable: true }) day: string;
  @Column('timestamptz', { nullable: true }) due: Date;
  @Column('timestamp', { nullable: true }) local: Date;
  @VersionColumn() version: number;
}

@Entity()
@Tracked(() => Event, { capture: 'orm', checkpoints: false })
class Stamped {
  @PrimaryGeneratedColumn('uuid') id: string;
  @Column('int') n: number;
  @CreateDateColumn({ type: 'timestamptz' }) created: Date;
}

/** A subscriber that hears of writes keeps them on the general way. */
@EventSubscriber()
class Listener {
  afterUpdate() {}
}

const sql = (text: string) => () => `'${text}'`;
const VALUES = {
  name: fc.oneof(fc.string({ unit: 'grapheme', maxLength: 4 }), fc.constantFrom('"', '\\', "'", '$rowkit', 'a ')),
  secret: fc.constantFrom('a', 'b'),
  big: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n).map(String),
  price: fc.constantFrom('1', '1.0', '-0.50', '1e30', 'NaN'),
  active: fc.boolean(),
  token: fc.uuid(),
  day: fc.constantFrom<unknown>('2030-01-31', '1900-12-01', sql('infinity'), sql('0044-03-15 BC')),
  due: fc.constantFrom<unknown>(new Date(0), new Date(1e12 + 1), new Date('1800-01-01'), sql('infinity')),
  local: fc.constantFrom<unknown>(new Date(0), new Date(1e12 + 120), sql('-infinity')),
};
const anyValues = fc.record(
  {
    ...Object.fromEntries(Object.entries(VALUES).map(([name, value]) => [name, fc.option(value, { freq: 6 })])),
    n: fc.integer(),
    state: fc.constantFrom('new', 'old'),
  },
  { requiredKeys: ['n'] },
);

onEachDatabase(
  'a write with its event in one statement',
  [Event, Item, Stamped],
  (db) => {
    const usual = async (ds = db.ds) => {
      const item = await ds.manager.save(Item, { name: 'a' });
      for (let n = 1; n < 6; n++) await ds.manager.update(Item, (await ds.manager.save(Item, { name: 'a' })).id, { n });
      return item;
    };
    const lastChange = async (ds, id) => (await historyOf(ds, Item).events(id)).at(-1).details;

    for (const zone of ['UTC', 'Asia/Kolkata']) {
      it(`stores what the general way stores, in the zone ${zone}`, () =>
        inZone(zone, async () => {
          const steps = fc.sample(fc.tuple(fc.constantFrom('save', 'insert', 'update', 'change'), anyValues), {
            seed: 23,
            numRuns: 120,
          });
          const outcome = async (subscribers) => {
            const { manager } = await db.fresh({ subscribers });
            const results = [];
            const statements = await db.statements(async () => {
              await manager.insert(Item, { due: sql('2030-01-01 00:00:00.000001Z') });
              for (const [how, values] of steps) {
                const write = {
                  save: () => manager.save(Item, { ...values }),
                  insert: () => manager.insert(Item, [{ ...values }, { n: 1 }]),
                  update: () => manager.update(Item, 1, { ...values }),
                  change: () => manager.save(Item, { ...values, id: 1 }),
                }[how];
                results.push(
                  await withEventContext({ actor: 'ann', context: { how } }, write as () => Promise<unknown>),
                );
              }
            });
            const events = await manager.query(
              'SELECT entity, "rowId", event, details, previous, actor, context, "formatVersion" FROM event ORDER BY id',
            );
            return { stored: { results, events }, joint: statements.filter((text) => text.startsWith('WITH')).length };
          };
          const [short, general] = [await outcome([RowkitSubscriber]), await outcome([RowkitSubscriber, Listener])];
          expect(short.stored).to.deep.equal(general.stored);
          expect([short.joint > (zone === 'UTC' ? 60 : 0), general.joint]).to.deep.equal([true, 0]);
        }));
    }

    it('gives back generated values, and keeps the microseconds of a default', async () => {
      const rows = await db.manager.save(
        Stamped,
        times(3, (n) => ({ n })),
      );
      expect(rows).to.have.deep.members((await db.manager.find(Stamped)).map((row) => ({ ...row })));
      await db.manager.delete(Stamped, rows[0].id);
      await db.expectAgreement(Stamped);
    });

    it('can be caught in a transaction, which then goes on', async () => {
      const { id } = await usual();
      await db.ds.transaction(async (manager) => {
        await manager.update(Item, id, { n: 7 });
        const long = 'x'.repeat(41);
        for (const write of [
          () => manager.update(Item, id, { name: long }),
          () => manager.update(Item, id, { n: null }),
          () => manager.save(Item, { id, name: long }),
          () => manager.save(Item, { name: long }),
          () => manager.insert(Item, { n: null }),
        ])
          expect(await failure(write)).to.be.instanceOf(QueryFailedError);
        await manager.update(Item, id, { n: 8 });
      });
      await rolledBack(db.ds, (manager) => manager.update(Item, id, { n: 9 }));
      expect((await db.history(Item).events(id)).map(({ details }) => details.n)).to.deep.equal([0, 7, 8]);
      await db.expectAgreement(Item);
    });

    it('goes on after a migration has changed the types that it was prepared for', async () => {
      const ds = await db.fresh({ poolSize: 1 });
      const { id } = await usual(ds);
      await ds.query('ALTER TABLE item ALTER n TYPE bigint, ALTER name TYPE text, ADD extra int');
      await ds.manager.update(Item, id, { n: 2 ** 40 });
      expect(await lastChange(ds, id)).to.include({ n: 2 ** 40 });
      const added = await ds.transaction((manager) => manager.save(Item, { name: 'b' }));
      expect(await lastChange(ds, added.id)).to.include({ id: 7, name: 'b' });
      expect((await historyOf(ds, Item).verify()).findings).to.deep.equal([]);
    });

    it('goes on where the server has lost its prepared statements, as behind a pooler', async () => {
      const ds = await db.fresh({ poolSize: 1 });
      const { id } = await usual(ds);
      await ds.query('DEALLOCATE ALL');
      await ds.transaction(async (manager) => {
        await manager.update(Item, id, { secret: 'first' });
        await manager.update(Item, id, { n: 7 });
      });
      await usual(ds);
      expect(await db.statements(() => ds.manager.update(Item, id, { n: 8 }))).to.have.length(1);
      expect(await historyOf(ds, Item).count(id)).to.equal(4);
      expect((await historyOf(ds, Item).verify()).findings).to.deep.equal([]);
    });

    it("records what a trigger of the app's does to other columns, and skips what it skips", async () => {
      const ds = await db.fresh();
      const { id } = await usual(ds);
      await ds.query(`CREATE OR REPLACE FUNCTION meddle() RETURNS trigger LANGUAGE plpgsql AS
        $$ BEGIN IF NEW.n < 0 THEN RETURN NULL; END IF; NEW.name = 'n' || NEW.n; RETURN NEW; END $$;
        CREATE TRIGGER meddle BEFORE INSERT OR UPDATE ON item FOR EACH ROW EXECUTE FUNCTION meddle()`);
      await ds.manager.update(Item, id, { n: 7 });
      expect((await ds.manager.update(Item, id, { n: -1 })).affected).to.equal(0);
      expect(await lastChange(ds, id)).to.include({ n: 7, name: 'n7' });
      await ds.manager.insert(Item, [{ n: -1 }, { n: 3 }]);
      expect((await historyOf(ds, Item).verify()).findings).to.deep.equal([]);
    });

    it('loses no old value among racing writers', async () => {
      const { id } = await usual();
      await Promise.all(times(40, () => db.manager.increment(Item, { id }, 'n', 1)));
      const updates = (await db.history(Item).events(id)).slice(1);
      expect(updates.map(({ previous, details }) => [previous.n, details.n])).to.deep.equal(
        times(40, (n) => [n, n + 1]),
      );
    });
  },
  ['postgres'],
);
