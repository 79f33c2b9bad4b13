import { expect } from 'chai';
import { Column, Entity, Index, PrimaryColumn, PrimaryGeneratedColumn, Unique } from 'typeorm';
import { historyOf, RowEvent, Tracked } from 'typeorm-rowkit';
import { itUnderOrm, failure, gate, onEachDatabase, pause, refused, times } from '../../support/database';
import { line } from '../../support/servers';

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event)
class Member {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar', { length: 50, unique: true }) email: string;
  @Column('int', { default: 0 }) n: number;
}

@Entity()
@Tracked(() => Event)
@Unique('by_place', ['row', 'seat'])
class Ticket {
  @PrimaryColumn('varchar', { length: 20 }) code: string;
  @Column('int', { nullable: true }) row: number;
  @Column('int', { nullable: true }) seat: number;
  @Column('int', { default: 0 }) n: number;
}

onEachDatabase('upserts and ignored inserts', [Event, Member, Ticket], (db) => {
  const into = (entity, values, manager = db.manager) =>
    manager.createQueryBuilder().insert().into(entity).values(values).updateEntity(false);
  const log = async () =>
    (await db.manager.find(Event, { order: { id: 'ASC' } })).map(({ event, details, rowId }) => [
      event,
      details.email ?? rowId,
      details.n,
    ]);
  const idOf = async (email) => String((await db.manager.findOneBy(Member, { email })).id);
  afterEach(() => db.expectAgreement(Member, Ticket));

  it('record an insert, then an update, then nothing', async () => {
    for (const n of [1, 2, 2]) await db.manager.upsert(Ticket, { code: 'a', n }, ['code']);
    expect(await log()).to.deep.equal([
      ['insert', 'a', 1],
      ['update', 'a', 2],
    ]);
  });

  it('record each row of a batch as it really happened, on a key that is not the primary one', async () => {
    await db.manager.insert(
      Member,
      ['b', 'c', 'e'].map((email) => ({ email, n: 1 })),
    );
    await into(
      Member,
      [...'abcdfe'].map((email) => ({ email, n: email === 'c' ? 1 : 2 })),
    )
      .orUpdate(['n'], ['email'])
      .execute();
    expect((await log()).slice(3)).to.deep.equal([
      ['insert', 'a', 2],
      ['update', await idOf('b'), 2],
      ['insert', 'd', 2],
      ['insert', 'f', 2],
      ['update', await idOf('e'), 2],
    ]);
  });

  it('use few statements for a large batch', async () => {
    await db.manager.insert(
      Ticket,
      times(300, (index) => ({ code: `k${index}` })),
    );
    const statements = await db.statements(() =>
      db.manager.upsert(
        Ticket,
        times(600, (index) => ({ code: `k${index}`, n: 1 })),
        ['code'],
      ),
    );
    expect(await db.manager.countBy(Event, { event: 'update' })).to.equal(300);
    // MySQL needs a read for each row to lock text keys in the caller's order.
    expect(statements.length).to.be.below(db.family === 'mysql' ? 340 : 40);
  });

  it('record a primary key that the upsert overwrites as a delete and an insert', async () => {
    await db.manager.insert(Ticket, [
      { code: 'old', row: 1, seat: 1 },
      { code: 'kept', row: 1, seat: 2 },
    ]);
    await into(Ticket, [
      { code: 'new', row: 1, seat: 1, n: 5 },
      { code: 'kept', row: 1, seat: 2, n: 6 },
    ])
      .orUpdate(['code', 'n'], ['row', 'seat'])
      .execute();
    expect((await log()).slice(2)).to.deep.equal([
      ['delete', 'old', 0],
      ['insert', 'new', 5],
      ['update', 'kept', 6],
    ]);
  });

  it('follow a generated key that upsert() is given beside another conflict key', async () => {
    const { id } = await db.manager.save(Member, { email: 'a' });
    await into(Member, [
      { id: id + 50, email: 'a', n: 1 },
      { email: 'b', n: 1 },
    ])
      .orUpdate(['id', 'n'], ['email'])
      .execute();
    expect((await log()).slice(1)).to.deep.equal([
      ['delete', 'a', 0],
      ['insert', 'a', 1],
      ['insert', 'b', 1],
    ]);
  });

  it('record both writes of a row that a batch names twice, where the database takes that', async () => {
    const twice = db.manager.upsert(
      Ticket,
      [
        { code: 'a', n: 1 },
        { code: 'a', n: 2 },
      ],
      ['code'],
    );
    if (db.family === 'postgres') expect((await failure(twice)).message).to.include('a second time');
    else await twice;
    expect(await log()).to.deep.equal(
      db.family === 'postgres'
        ? []
        : [
            ['insert', 'a', 1],
            ['update', 'a', 2],
          ],
    );
  });

  it('record under their real keys the rows that orIgnore lets in', async () => {
    await db.manager.insert(Member, { email: 'a' });
    await db.manager.insert(Ticket, { code: 'a' });
    await into(
      Member,
      [...'abac'].map((email) => ({ email, n: 1 })),
    )
      .orIgnore()
      .execute();
    await into(
      Ticket,
      [...'abc'].map((code) => ({ code, n: 1 })),
    )
      .orIgnore()
      .execute();
    await into(Member, { email: 'a' }).orIgnore().execute();
    expect((await log()).slice(2)).to.have.deep.members([
      ['insert', 'b', 1],
      ['insert', 'c', 1],
      ['insert', 'b', 1],
      ['insert', 'c', 1],
    ]);
    expect(await db.names(Member, await idOf('c'))).to.deep.equal(['insert']);
  });

  it('find the keys of an insert that gives some and generates others, or computes them', async () => {
    const { id } = await db.manager.save(Member, { email: 'first' });
    await into(Member, [{ email: 'a' }, { id: id + 100, email: 'b' }, { email: 'c' }, { email: 'd' }]).execute();
    await into(Ticket, { code: () => `UPPER('x')` }).execute();
    expect((await log()).map(([, name]) => name)).to.deep.equal(['first', 'a', 'b', 'c', 'd', 'X']);
  });

  if (db.family === 'mysql') {
    it('follow a conflict on a key that was not named, that the collation matches, or that the entity does not declare', async () => {
      await db.manager.insert(Ticket, [
        { code: 'a', row: 1, seat: 1 },
        { code: 'c', row: 7 },
      ]);
      await into(Ticket, [
        { code: 'b', row: 1, seat: 1, n: 1 },
        { code: 'C', n: 2 },
      ])
        .orUpdate(['n'], ['code'])
        .execute();
      await db.sql('CREATE UNIQUE INDEX "hidden" ON "ticket" ("row")');
      await into(Ticket, [
        { code: 'z', row: 9 },
        { code: 'd', row: 7, n: 3 },
      ])
        .orUpdate(['n'], ['code'])
        .execute();
      await db.sql('DROP INDEX "hidden" ON "ticket"');
      expect((await log()).slice(2)).to.deep.equal([
        ['update', 'a', 1],
        ['update', 'c', 2],
        ['insert', 'z', 0],
        ['update', 'c', 3],
      ]);
    });
  }

  if (db.family === 'postgres') {
    it('follow a named constraint, a partial index, and a skipped update', async () => {
      await db.manager.insert(Ticket, { code: 'a', row: 1, seat: 1 });
      await into(Ticket, { code: 'b', row: 1, seat: 1, n: 1 }).orUpdate(['n'], 'by_place').execute();
      await db.manager.upsert(
        Ticket,
        { code: 'a', n: 1 },
        { conflictPaths: ['code'], skipUpdateIfNoValuesChanged: true },
      );
      expect((await log()).slice(1)).to.deep.equal([['update', 'a', 1]]);

      @Entity()
      @Tracked(() => Event)
      @Index(['name'], { unique: true, where: 'live' })
      class Tag {
        @PrimaryGeneratedColumn() id: number;
        @Column('text') name: string;
        @Column('boolean') live: boolean;
        @Column('int') n: number;
      }
      const ds = await db.fresh({ entities: [Event, Tag] });
      for (const [n, live] of [true, false, true].entries())
        await ds.manager.upsert(Tag, { name: 'x', live, n }, { conflictPaths: ['name'], indexPredicate: 'live' });
      expect((await ds.manager.find(Event, { order: { id: 'ASC' } })).map(({ event }) => event)).to.deep.equal([
        'insert',
        'insert',
        'update',
      ]);
      expect(await historyOf(ds, Tag).verify()).to.include({ rows: 2, differences: 0 });
    });
  }

  if (db.family !== 'sqlite') {
    for (const size of [1, 2]) {
      it(`record an update when another transaction inserts the same new key first (${size} at a time)`, async () => {
        const [inserted, release] = [gate(), gate()];
        const rival = db.ds.transaction(async (manager) => {
          await manager.insert(Member, { email: 'a', n: 1 });
          inserted.open();
          await release.opened;
        });
        await inserted.opened;
        const late = into(
          Member,
          ['a', 'b'].slice(0, size).map((email) => ({ email, n: 2 })),
        )
          .orUpdate(['n'], ['email'])
          .execute();
        await pause(80);
        release.open();
        await Promise.all([rival, late]);
        expect(
          (await db.history(Member).events(await idOf('a'))).map(({ event, previous }) => [event, previous]),
        ).to.deep.equal([
          ['insert', null],
          ['update', { n: 1 }],
        ]);
      });
    }
  }

  if (line !== '1' && db.family !== 'mysql') {
    itUnderOrm('follow a raw conflict clause, unless it sets a key', async () => {
      for (let round = 0; round < 2; round++)
        await into(Ticket, { code: 'a' })['onConflict']('("code") DO UPDATE SET "n" = "ticket"."n" + 1').execute();
      expect(await log()).to.deep.equal([
        ['insert', 'a', 0],
        ['update', 'a', 1],
      ]);
      await refused(
        into(Ticket, { code: 'a' })['onConflict'](`("code") DO UPDATE SET "code" = 'b'`).execute(),
        'UNSUPPORTED_WRITE',
        'orUpdate',
      );
    });
  }

  if (line === '1') {
    describe('from a SELECT', () => {
      const select = (columns) =>
        db.manager.createQueryBuilder(Ticket, 't').select(columns[0], 'a').addSelect(columns[1], 'b');
      const from = (entity, columns, source) =>
        db.manager.createQueryBuilder().insert().into(entity, columns).valuesFromSelect(select(source));
      beforeEach(() =>
        db.manager.insert(
          Ticket,
          times(12, (n) => ({ code: `k${n}`, n })),
        ),
      );

      it('record each row, with generated or selected keys', async () => {
        await from(Member, ['email', 'n'], ['t.code', 't.n']).execute();
        await from(
          Ticket,
          ['code', 'n'],
          [db.family === 'mysql' ? "CONCAT(t.code, 'x')" : "t.code || 'x'", 't.n + 1'],
        ).execute();
        expect([
          await db.manager.countBy(Event, { entity: 'member' }),
          await db.manager.countBy(Event, { entity: 'ticket' }),
        ]).to.deep.equal([12, 24]);
      });

      itUnderOrm('refuse orUpdate, and say how to write it instead', async () => {
        await refused(
          from(Member, ['email', 'n'], ['t.code', 't.n']).orUpdate(['n'], ['email']).execute(),
          'UNSUPPORTED_WRITE',
          'Member',
          'values()',
        );
      });
    });
  }
});
