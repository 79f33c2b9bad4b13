import { expect } from 'chai';
import type { DateTime } from 'luxon';
import { DataSource, Entity, PrimaryGeneratedColumn, ViewColumn, ViewEntity } from 'typeorm';
import { dateTimeTransformer, historyOf, JsonColumn, jsonTransformer, RowEvent, Tracked } from 'typeorm-rowkit';
import { onEachDatabase } from '../support/database';
import { line } from '../support/servers';

class Prefs {
  a: number;
}

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event)
class Member {
  @PrimaryGeneratedColumn('uuid') id: string;
  @JsonColumn({ class: () => Prefs, nullable: true }) prefs: Prefs;
}

@Entity('member', { synchronize: false })
class MemberCard extends Member {}

@ViewEntity({ expression: `SELECT prefs, '2026-05-29 08:00:00' AS seen FROM member` })
class Summary {
  @ViewColumn({ transformer: jsonTransformer() }) prefs: object;
  @ViewColumn({ transformer: dateTimeTransformer() }) seen: DateTime;
}

const entities = [Event, Member, MemberCard, Summary];

onEachDatabase('models as apps have them', [], (db) => {
  it('may have rich columns in a view, and a subclass on the table of a tracked parent', async () => {
    const { manager } = await db.fresh({ entities });
    await manager.save(Member, { prefs: { a: 1 } });
    const [{ prefs, seen }] = await manager.find(Summary);
    expect([prefs, seen.toISO(), await manager.count(MemberCard), await manager.count(Event)]).to.deep.equal([
      { a: 1 },
      '2026-05-29T08:00:00.000Z',
      1,
      1,
    ]);
  });

  it('may hold JSON that was encoded twice, and be asked for a UUID in capitals', async () => {
    const ds = await db.fresh({ entities });
    const id = (await ds.manager.save(Member, { prefs: null } as Member)).id.toUpperCase();
    await ds.manager
      .createQueryBuilder()
      .update(Member)
      .set({ prefs: () => ':twice' })
      .setParameter('twice', JSON.stringify('{"a":1}'))
      .execute();
    expect((await ds.manager.find(Member))[0].prefs)
      .to.be.instanceOf(Prefs)
      .and.include({ a: 1 });
    expect(await historyOf(ds, Member).count(id)).to.equal(2 * (await ds.manager.countBy(Member, { id })));
  });

  it('may have any text in a JSON default, and keep their values through a second synchronize', async () => {
    // TypeORM 0.3 does not escape an apostrophe in a default of PostgreSQL's own JSON types.
    const sign = db.family === 'postgres' && line !== '1' ? '😀' : "it's 😀";
    @Entity()
    class Theme {
      @PrimaryGeneratedColumn() id: number;
      @JsonColumn({ default: { sign } }) look: object;
    }
    const ds = await db.fresh({ entities: [Theme] });
    await ds.manager.save(Theme, { look: { kept: true } });
    await ds.synchronize();
    expect((await ds.manager.find(Theme))[0].look).to.deep.equal({ kept: true });
  });

  it('may have their metadata built without a connection', async () => {
    const ds = new DataSource({ ...db.connection, entities });
    await ds['buildMetadatas']();
    expect(ds.getMetadata(Event).columns).to.have.length(12);
  });
});
