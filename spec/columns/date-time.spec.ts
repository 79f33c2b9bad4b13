import { expect } from 'chai';
import fc from 'fast-check';
import { DateTime } from 'luxon';
import {
  And,
  Between,
  Column,
  CreateDateColumn,
  DeleteDateColumn,
  Entity,
  EntitySchema,
  Equal,
  In,
  IsNull,
  LessThan,
  ManyToOne,
  MoreThan,
  Not,
  PrimaryColumn,
  UpdateDateColumn,
} from 'typeorm';
import {
  DateTimeColumn,
  dateTimeColumn,
  dateTimeTransformer,
  InflateDateTimes,
  RowEvent,
  Tracked,
} from 'typeorm-rowkit';
import { failure, FUTURE, inZone, onEachDatabase, pause, refused } from '../support/database';

@Entity()
class Event extends RowEvent {}

class Span {
  @DateTimeColumn({ nullable: true }) start: DateTime;
}

@Entity()
@Tracked(() => Event)
class Gig {
  @PrimaryColumn('int') id: number;
  @DateTimeColumn({ zone: 'America/Chicago', nullable: true }) at: DateTime;
  @DateTimeColumn({ dateOnly: true, zone: 'Asia/Tokyo', locale: 'de-DE', nullable: true }) day: DateTime;
  @DateTimeColumn({ wallTime: true, zone: 'Europe/London', nullable: true }) wall: DateTime;
  @DateTimeColumn({ type: 'varchar', nullable: true }) text: DateTime;
  @DateTimeColumn({ type: 'varchar', nullable: true, invalid: 'null' }) lenient: DateTime;
  @Column(() => Span) span: Span;
  @ManyToOne(() => Gig) support: Gig;
}

@Entity()
@Tracked(() => Event)
@InflateDateTimes({ zone: 'Asia/Kolkata' })
class Post {
  @PrimaryColumn('int') id: number;
  @Column('varchar', { default: '' }) title: string;
  @Column('date', { nullable: true }) day: DateTime;
  @CreateDateColumn() createdAt: DateTime;
  @UpdateDateColumn() updatedAt: DateTime;
  @DeleteDateColumn() deletedAt: DateTime;
}

@Entity()
@Tracked(() => Event)
class Slot {
  @DateTimeColumn({ primary: true, zone: 'Europe/Paris' }) at: DateTime;
  @Column('int', { default: 0 }) seats: number;
}

@Entity()
class Booking {
  @PrimaryColumn('int') id: number;
  @ManyToOne(() => Slot) slot: Slot;
}

const existing = (family) =>
  new EntitySchema<Record<string, unknown>>({
    name: 'Existing',
    columns: {
      id: { type: 'int', primary: true },
      zoneless: dateTimeColumn({ type: family === 'postgres' ? 'timestamp' : 'datetime', nullable: true }),
      zoned: dateTimeColumn({
        type: { postgres: 'timestamp with time zone', mysql: 'timestamp', sqlite: 'datetime' }[family],
        nullable: true,
      }),
      bare: { type: Date, nullable: true, transformer: dateTimeTransformer({ zone: 'Asia/Tokyo' }) },
    },
  });

const ZONES = ['UTC', 'America/Chicago', 'Asia/Kolkata'];
const at = (text: string, zone = 'UTC') => DateTime.fromISO(text, { zone });

onEachDatabase(
  'DateTime columns',
  (family) => ({ entities: [Event, Gig, Post, Slot, Booking, existing(family)] }),
  (db) => {
    const load = (id = 1) => db.manager.findOneBy(Gig, { id });
    const updates = async (work) => (await db.statements(work)).filter((sql) => /UPDATE .* SET/.test(sql));

    for (const zone of ZONES) {
      describe(`with the process in ${zone}`, () => {
        const test = (title, body) => it(title, () => inZone(zone, body));

        test("load in the column's zone, and keep both 01:30s of a clock-change night apart", async () => {
          const night = [at('2026-11-01T06:30Z'), at('2026-11-01T07:30Z')];
          await db.manager.save(Gig, [
            { id: 1, at: at('2026-01-31T13:34:56', 'America/New_York') },
            { id: 2, at: night[0] },
            { id: 3, at: night[1] },
          ]);
          const loaded = await db.manager.find(Gig, { order: { at: 'ASC' } });
          expect(loaded.map((gig) => gig.at.toISO())).to.deep.equal([
            '2026-01-31T12:34:56.000-06:00',
            '2026-11-01T01:30:00.000-05:00',
            '2026-11-01T01:30:00.000-06:00',
          ]);
        });

        test('never shift a calendar day, and speak the locale', async () => {
          await db.manager.save(Gig, [
            { id: 1, day: at('2026-01-31T22:00', 'America/New_York') },
            { id: 2, day: '2007-12-31' as never },
          ]);
          expect((await load(1)).day.toISO()).to.equal('2026-01-31T00:00:00.000+09:00');
          expect((await load(2)).day).to.include({ weekdayLong: 'Montag', monthLong: 'Dezember' });
          expect((await db.history(Gig).events(1))[0].details.day).to.equal('2026-01-31');
          expect(await db.manager.countBy(Gig, { day: at('2026-01-31T23:00', 'Pacific/Honolulu') })).to.equal(1);
        });

        test('read as the same instant under every other zone, even in the hour that a clock change skips', async () => {
          const skipped = at('2026-03-08T02:30:00Z');
          await db.manager.insert(Gig, { id: 1, at: skipped, text: skipped, wall: skipped, span: { start: skipped } });
          await db.manager.insert('Existing', { id: 1, zoneless: skipped, zoned: skipped, bare: skipped });
          for (const other of ZONES) {
            await inZone(other, async () => {
              const [gig, state, row] = [
                await load(),
                await db.history(Gig).stateAt(1, FUTURE),
                await db.manager.findOneBy('Existing', { id: 1, zoned: skipped, zoneless: skipped }),
              ];
              const all = [
                gig.at,
                gig.text,
                gig.wall,
                gig.span.start,
                state.at,
                state.wall,
                row.zoneless,
                row.zoned,
                row.bare,
              ];
              expect(all.map((time) => time.toMillis())).to.deep.equal(all.map(() => skipped.toMillis()));
              expect(await updates(() => db.manager.save(gig))).to.deep.equal([]);
              await db.expectAgreement(Gig);
            });
          }
        });

        test('inflate the create, update and delete dates, and advance the update date only on a change', async () => {
          const other = await db.join({ poolSize: 1 });
          if (db.family !== 'sqlite')
            await other.query(db.family === 'mysql' ? "SET time_zone = '-03:00'" : "SET TIME ZONE 'Asia/Tokyo'");
          const { manager } = other;
          const post = await manager.save(manager.create(Post, { id: 1, day: at('2026-01-31') }));
          const first = post.updatedAt;
          expect(post.createdAt.zoneName).to.equal('Asia/Kolkata');
          await pause();
          await manager.save(post);
          expect(+(await manager.findOneBy(Post, { id: 1 })).updatedAt).to.equal(+first);
          await manager.save(Object.assign(post, { title: 'x' }));
          expect(+post.updatedAt)
            .to.be.above(+first)
            .and.equal(+(await manager.findOneBy(Post, { id: 1 })).updatedAt);
          await manager.upsert(Post, { id: 1, title: 'y' }, ['id']);
          await manager.softRemove(post);
          const stored = await manager.findOne(Post, { where: { id: 1 }, withDeleted: true });
          for (const time of [post.createdAt, post.deletedAt, stored.updatedAt])
            expect(time.toMillis()).to.be.closeTo(Date.now(), 5000);
          expect(stored.day.toISODate()).to.equal('2026-01-31');
        });
      });
    }

    it('store UTC in a zoneless column, or with wallTime the time in the zone', async () => {
      const noon = at('2026-07-01T12:00Z');
      await db.manager.insert(Gig, { id: 1, wall: noon, text: noon });
      await db.manager.insert('Existing', { id: 1, zoneless: noon });
      const text = (name) => `CAST("${name}" AS ${db.family === 'mysql' ? 'CHAR' : 'TEXT'}) AS "${name}"`;
      const [gig] = await db.sql(`SELECT ${text('wall')}, "text" FROM "gig"`);
      expect(gig.wall).to.match(/^2026-07-01 13:00:00/);
      expect(gig.text).to.equal('2026-07-01T12:00:00.000Z');
      expect((await db.sql(`SELECT ${text('zoneless')} FROM "existing"`))[0].zoneless).to.match(/^2026-07-01 12:00:00/);
    });

    it('round-trip any instant', () => {
      let id = 0;
      const instants = fc.date({ min: new Date('1000-01-02'), max: new Date('9999-12-30'), noInvalidDate: true });
      const roundTrip = async (first: Date, second: Date) => {
        await db.manager.insert(Gig, { id: ++id, at: first as never, text: second as never });
        expect([+(await load(id)).at, +(await load(id)).text]).to.deep.equal([+first, +second]);
        await db.manager.update(Gig, id, { at: DateTime.fromJSDate(second) });
        expect(+(await db.history(Gig).stateAt(id, FUTURE)).at).to.equal(+second);
      };
      return inZone('Asia/Kolkata', () =>
        fc.assert(fc.asyncProperty(instants, instants, roundTrip), { seed: 5, numRuns: 40 }),
      );
    });

    it('work with find operators, each of which can be used twice', async () => {
      const days = [1, 2, 3].map((day) => at(`2026-07-0${day}T12:00`, 'Asia/Tokyo'));
      await db.manager.insert(Gig, [...days.map((time, id) => ({ id, at: time, wall: time })), { id: 9 }]);
      const cases = [
        [days[1], [1]],
        [Equal(days[1]), [1]],
        [In([days[0], days[2]]), [0, 2]],
        [Between(days[1], days[2]), [1, 2]],
        [MoreThan(days[0]), [1, 2]],
        [Not(In([days[0]])), [1, 2]],
        [And(MoreThan(days[0]), LessThan(days[2])), [1]],
        [IsNull(), [9]],
      ];
      for (const [condition, ids] of cases) {
        for (const property of ['at', 'wall', 'at', 'wall']) {
          expect(
            (await db.manager.find(Gig, { where: { [property]: condition }, order: { id: 'ASC' } })).map(
              ({ id }) => id,
            ),
          ).to.deep.equal(ids);
        }
      }
      const late = MoreThan(days[1]);
      expect((await db.manager.update(Gig, { wall: late }, { text: days[0] })).affected).to.equal(1);
      expect((await db.manager.delete(Gig, { wall: late })).affected).to.equal(1);
    });

    it('load through joins, with paging and DISTINCT', async () => {
      await db.manager.save(Gig, [
        { id: 1, wall: at('2026-02-01') },
        { id: 2, wall: at('2026-01-01'), support: { id: 1 } },
      ]);
      const [first] = await db.manager.find(Gig, { relations: { support: true }, order: { wall: 'ASC' }, take: 1 });
      expect([first.wall.toISODate(), first.support.wall.toISODate()]).to.deep.equal(['2026-01-01', '2026-02-01']);
      expect(await db.manager.createQueryBuilder(Gig, 'gig').distinct().orderBy('gig.wall').getMany()).to.have.length(
        2,
      );
    });

    it('can be a key that others refer to', async () => {
      const time = at('2026-03-08T02:30:00.123Z');
      await inZone('America/Chicago', async () => {
        const slot = await db.manager.save(db.manager.create(Slot, { at: time }));
        await db.manager.save(Slot, { at: time, seats: 2 });
        await db.manager.save(Booking, { id: 1, slot });
        expect(+(await db.manager.findOne(Booking, { where: { id: 1 }, relations: { slot: true } })).slot.at).to.equal(
          +time,
        );
        expect(await db.names(Slot, time)).to.deep.equal(['insert', 'update']);
      });
    });

    it('give the same instant for dates as people type and store them', async () => {
      const forms = [
        '2026-05-29T08:00:00Z',
        '2026-05-29 08:00',
        ' 2026-05-29t08:00:00.000z ',
        '2026-05-29 08:00:00.000400',
        '2026-05-29T10:00+02:00',
        '2026-05-29 03:00:00-05',
        '2026-05-29 13:30 +0530',
      ];
      for (const [id, form] of forms.entries()) {
        const saved = await db.manager.save(Gig, { id, at: form as never });
        await db.sql(`UPDATE "gig" SET "text" = '${form}' WHERE "id" = ${id}`);
        const gig = await load(id);
        expect([+saved.at, +gig.at, +gig.text], form).to.deep.equal(
          [1, 2, 3].map(() => Date.parse('2026-05-29T08:00Z')),
        );
      }
    });

    it('refuse an invalid DateTime and ambiguous text before anything is written', async () => {
      for (const bad of [
        DateTime.invalid('nonsense'),
        new Date(NaN),
        '05/06/2026',
        '2026-02-30',
        'May 5',
        '',
        1e12,
        {},
        DateTime.utc(10000),
      ]) {
        await refused(db.manager.save(Gig, { id: 1, at: bad as never }), 'INVALID_VALUE', 'Gig.at');
        await refused(db.manager.insert(Gig, { id: 1, day: bad as never }), 'INVALID_VALUE', 'Gig.day');
      }
      expect(await db.manager.count(Gig)).to.equal(0);
    });

    it('name the row with a stored zero date, or load it as null', async () => {
      await db.sql(`INSERT INTO "gig" ("id", "lenient") VALUES (4, '0000-00-00 00:00:00')`);
      expect((await load(4)).lenient).to.equal(null);
      await db.sql(
        `UPDATE ${db.isMysql ? 'IGNORE' : ''} "gig" SET "${db.family === 'postgres' ? 'text' : 'at'}" = '0000-00-00 00:00:00'`,
      );
      await refused(load(4), 'CORRUPT_VALUE', 'id = 4');
    });

    it('serve as an optimistic lock, and leave a builder fit to be a subquery', async () => {
      const { updatedAt } = await db.manager.save(db.manager.create(Post, { id: 1 }));
      const locked = (version) => db.manager.findOne(Post, { where: { id: 1 }, lock: { mode: 'optimistic', version } });
      expect(await locked(updatedAt.toJSDate())).to.include({ id: 1 });
      expect((await failure(locked(new Date(0)))).name).to.equal('OptimisticLockVersionMismatchError');
      const days = db.manager.createQueryBuilder(Post, 'post').select('post.day');
      await days.getMany();
      expect(days.getQuery()).not.to.include('rowkit');
    });

    it('take a DateTime or the present moment as their default', async () => {
      @Entity()
      class Dated {
        @PrimaryColumn('int') id: number;
        @DateTimeColumn({ default: at('2020-01-02T03:04:05+01:00') }) fixed: DateTime;
        @DateTimeColumn({ default: () => 'CURRENT_TIMESTAMP' }) made: DateTime;
      }
      const ds = await db.fresh({ entities: [Dated] });
      const { fixed, made } = await ds.manager.save(ds.manager.create(Dated, { id: 1 }));
      expect(fixed.toISO()).to.equal('2020-01-02T02:04:05.000Z');
      expect(+made).to.be.closeTo(Date.now(), 5000);
    });

    it('let SQL expressions by', async () => {
      await db.manager.insert(Gig, { id: 1, span: { start: at('2026-01-01') } });
      await db.manager.update(Gig, 1, { at: () => db.quoted('"spanStart"') });
      expect(+(await load()).at).to.equal(+at('2026-01-01'));
    });
  },
);
