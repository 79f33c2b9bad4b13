import { expect } from 'chai';
import { Column, Entity, EntitySchema, PrimaryColumn } from 'typeorm';
import { BeforeColumnChange, historyOf, RowEvent, track, Tracked } from 'typeorm-rowkit';
import { FUTURE, itUnderOrm, moment, onEachDatabase, refused, times } from '../../support/database';

let shown: string;

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event, { ignore: ['bulk', 'phantom'] })
class Page {
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) n: number;
  @Column('varchar', { default: 'heavy' }) bulk: string;
  @Column('int', { nullable: true, select: false, insert: false, update: false }) phantom: number;
  @Column('simple-json', { nullable: true }) tree: unknown;
}

@Entity()
@Tracked(() => Event, { ignore: ['bulk'] })
class Hooked {
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) n: number;
  @Column('int', { default: 0 }) other: number;
  @Column('varchar', { default: 'heavy', select: false }) bulk: string;

  @BeforeColumnChange('n') changing() {
    shown = this.bulk;
  }
}

onEachDatabase('an ignored column', [Event, Page, Hooked], (db) => {
  before(() => db.sql('ALTER TABLE "page" DROP COLUMN "phantom"'));

  it('is not read, and need not exist', async () => {
    await db.manager.insert(Hooked, { id: 1 });
    await db.manager.insert(
      Page,
      times(12, (id) => ({ id })),
    );
    const statements = await db.statements(async () => {
      await db.manager.update(Hooked, 1, { other: 1 });
      await db.manager.update(Page, 1, { n: 1 });
      await db.manager.update(Page, { n: 0 }, { n: 2 });
      await db.manager
        .createQueryBuilder()
        .insert()
        .into(Page, ['id', 'n'])
        .values({ id: 1, n: 3 })
        .orUpdate(['n'], ['id'])
        .updateEntity(false)
        .execute();
      await db.manager.delete(Page, 2);
      await db.expectAgreement(Page);
    });
    expect(statements.filter((sql) => sql.includes('bulk'))).to.deep.equal([]);
  });

  it('is still shown to hooks, and returned by revert', async () => {
    await db.manager.insert(Hooked, { id: 1 });
    for (const write of [
      () => db.manager.update(Hooked, 1, { n: 1 }),
      () => db.manager.save(Hooked, { id: 1, n: 2 }),
      () => db.manager.upsert(Hooked, { id: 1, n: 3 }, ['id']),
    ]) {
      shown = undefined;
      await write();
      expect(shown).to.equal('heavy');
    }
    await db.manager.insert(Page, { id: 1 });
    expect(await db.history(Page).revert(1, await moment())).to.include({ bulk: 'heavy' });
  });
});

onEachDatabase('a large row', [Event, Page], (db) => {
  const nested = (levels: number) => `${'['.repeat(levels)}${']'.repeat(levels)}`;
  const tracked = (columns) => {
    const schema = new EntitySchema({
      name: 'Large',
      columns: { id: { type: 'int', primary: true }, ...columns },
    });
    track(schema, () => Event);
    return db.fresh({ entities: [Event, schema] });
  };

  itUnderOrm('may hold JSON 3,000 levels deep, and is refused by name past that', async () => {
    await db.sql(`INSERT INTO "page" ("id", "tree") VALUES (1, '${nested(3000)}'), (2, '${nested(20_000)}')`);
    await db.manager.delete(Page, 1);
    expect(JSON.stringify((await db.history(Page).events(1))[0].details.tree)).to.equal(nested(3000));
    await refused(db.manager.delete(Page, 2), 'EVENT_TOO_LARGE', 'Page.tree');
  });

  if (db.family === 'mysql') {
    itUnderOrm('may make an event that no statement could hold, and is refused past the largest value', async () => {
      const ds = await tracked({ a: { type: 'longtext', nullable: true }, b: { type: 'longtext', nullable: true } });
      const [{ packet }] = await ds.query('SELECT @@max_allowed_packet AS packet');
      const text = (letter: string) => letter.repeat(Math.floor(packet * 0.55));
      await ds.manager.insert('Large', { id: 1, a: text('a') });
      await ds.manager.update('Large', 1, { a: text('c') });
      await ds.manager.update('Large', 1, { b: text('b') });
      await refused(ds.manager.delete('Large', 1), 'EVENT_TOO_LARGE', 'large');
      const [, { details, previous }] = await historyOf(ds, 'Large').events(1);
      expect(details.a === text('c') && previous.a === text('a')).to.equal(true);
    });
  }

  it('may have as many columns as users bring', async () => {
    // InnoDB stops at 1,017.
    const count = db.family === 'mysql' ? 1000 : 1100;
    const ds = await tracked(
      Object.fromEntries(
        times(count, (index) => [`c${index}`, { type: db.family === 'mysql' ? 'int' : 'varchar', nullable: true }]),
      ),
    );
    await ds.query(`INSERT INTO large (id, c0) VALUES ${times(10, (id) => `(${id + 1}, 1)`)}`);
    await ds.manager.save('Large', { id: 1, c0: 2 });
    await ds.manager.update('Large', { c0: 1 }, { c1: 3 });
    expect(Number((await historyOf(ds, 'Large').stateAt(2, FUTURE)).c1)).to.equal(3);
  });
});
