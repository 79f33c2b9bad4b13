import { expect } from 'chai';
import { Exclude, Type } from 'class-transformer';
import fc from 'fast-check';
import { Column, Entity, IsNull, PrimaryColumn } from 'typeorm';
import { JsonColumn, jsonTransformer, RowEvent, Tracked } from 'typeorm-rowkit';
import { FUTURE, onEachDatabase, refused } from '../support/database';

class Theme {
  colour: string;
}

class Settings {
  @Type(() => Theme) theme: Theme;
  @Type(() => Date) since: Date;
  @Exclude() cache = 'not stored';
}

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event)
class Doc {
  @PrimaryColumn('int') id: number;
  @JsonColumn({ nullable: true }) body: unknown;
  @JsonColumn({ class: () => Settings, nullable: true }) settings: Settings;
  @JsonColumn({ type: 'text', nullable: true }) legacy: unknown;
  @JsonColumn({ type: 'varchar', default: { made: ["the database's"] } }) preset: unknown;
  @Column({ type: 'simple-json', nullable: true, transformer: jsonTransformer({ class: () => Theme }) }) bare: Theme;
}

const nested = (depth: number) => Array.from({ length: depth }).reduce((inner) => [inner], 1);

onEachDatabase('JSON columns', [Event, Doc], (db) => {
  const load = (id = 1) => db.manager.findOneBy(Doc, { id });
  const updates = async (work) => (await db.statements(work)).filter((sql) => /UPDATE .* SET/.test(sql));

  it("use the database's own type", async () => {
    expect(db.ds.getMetadata(Doc).findColumnWithPropertyName('body').type).to.equal(
      { sqlite: 'text', postgres: 'jsonb', mysql: 'json' }[db.family],
    );
  });

  it('give back scalars as they were', async () => {
    for (const [id, body] of [false, 0, '', 'text', '1', 'null', '{"a":1}', 1.5, []].entries()) {
      await db.manager.save(Doc, { id, body, legacy: body });
      expect(await load(id)).to.deep.include({ body, legacy: body });
      expect(await db.history(Doc).stateAt(id, FUTURE)).to.deep.include({ body, legacy: body });
    }
  });

  it('round-trip any JSON value through insert, update and save', () => {
    // MySQL's own JSON type changes the last digit of some doubles.
    const withShortNumbers = (_key, value) => (typeof value === 'number' ? Math.round((value % 1e9) * 8) / 8 : value);
    const storable = fc
      .jsonValue({ maxDepth: 4, stringUnit: 'grapheme' })
      .map((value) => JSON.parse(JSON.stringify(value, db.isMysql ? withShortNumbers : undefined)));
    let id = 0;
    const roundTrip = async (first, second, third) => {
      await db.manager.insert(Doc, { id: ++id, body: first });
      expect((await load(id)).body).to.deep.equal(first);
      await db.manager.update(Doc, id, { body: second, legacy: first });
      const doc = await load(id);
      expect([doc.body, doc.legacy]).to.deep.equal([second, first]);
      await db.manager.save(Object.assign(doc, { body: third }));
      expect([(await load(id)).body, (await db.history(Doc).stateAt(id, FUTURE)).body]).to.deep.equal([third, third]);
    };
    return fc.assert(fc.asyncProperty(storable, storable, storable, roundTrip), { seed: 11, numRuns: 40 });
  });

  it('keep keys named __proto__ and constructor through save', async () => {
    const body = JSON.parse('{"__proto__":{"admin":true},"constructor":1,"equals":2}');
    await db.manager.save(Doc, { id: 1, body });
    expect(JSON.stringify(Object.entries((await load()).body).sort())).to.equal(
      JSON.stringify(Object.entries(body).sort()),
    );
  });

  it('hold class instances through class-transformer', async () => {
    const settings = Object.assign(new Settings(), { theme: { colour: 'red' }, since: new Date(1e12), cache: 'x' });
    await db.manager.save(Doc, { id: 1, settings, bare: { colour: 'blue' } });
    for (const doc of [await load(), await db.history(Doc).stateAt(1, FUTURE)]) {
      expect(doc.settings)
        .to.be.instanceOf(Settings)
        .and.deep.include({ since: new Date(1e12), cache: 'not stored' });
      expect(doc.settings.theme).to.be.instanceOf(Theme);
      expect(doc.bare).to.be.instanceOf(Theme).and.include({ colour: 'blue' });
    }
  });

  it('write nothing when unchanged or reordered, and save an edit in place', async () => {
    await db.manager.save(Doc, {
      id: 1,
      body: { a: 1, b: [1] },
      legacy: { a: 1, b: 2 },
      settings: { since: new Date(0) },
    });
    const doc = await load();
    expect(await updates(() => db.manager.save(Object.assign(doc, { legacy: { b: 2, a: 1 } })))).to.deep.equal([]);
    (doc.body as { b: number[] }).b.push(2);
    await db.manager.save(doc);
    expect((await db.story(Doc, 1)).slice(1)).to.deep.equal([['update', { body: { a: 1, b: [1, 2] } }]]);
  });

  it('inflate a database default once, after save and after insert', async () => {
    const values = { id: 2 };
    const { generatedMaps } = await db.manager.insert(Doc, values);
    for (const holder of [await db.manager.save(db.manager.create(Doc, { id: 1 })), values, generatedMaps[0]]) {
      expect(holder).to.deep.include({ preset: { made: ["the database's"] } });
    }
  });

  it('are SQL NULL when null, and can be searched by value', async () => {
    await db.manager.insert(Doc, [
      { id: 1, body: null, legacy: { a: 1 } },
      { id: 2, body: {} },
    ]);
    expect((await db.manager.findBy(Doc, { body: IsNull() })).map(({ id }) => id)).to.deep.equal([1]);
    expect(await db.manager.countBy(Doc, { legacy: { a: 1 } })).to.equal(1);
  });

  it('refuse what is not JSON before anything is written', async () => {
    await db.manager.insert(Doc, { id: 1 });
    const cyclic: Record<string, unknown> = {};
    cyclic.self = [cyclic];
    for (const body of [
      cyclic,
      { a: [1n] },
      { a: NaN },
      Infinity,
      new Map([[1, 2]]),
      { at: new Date(NaN) },
      nested(257),
      nested(100_000),
    ]) {
      for (const write of [
        () => db.manager.save(Doc, { id: 1, body }),
        () => db.manager.save(Doc, { id: 2, body }),
        () => db.manager.insert(Doc, { id: 2, body }),
        () => db.manager.update(Doc, 1, { body }),
      ]) {
        await refused(write, 'INVALID_VALUE', 'Doc.body');
      }
    }
    await refused(db.manager.update(Doc, 1, { settings: cyclic }), 'INVALID_VALUE', 'Doc.settings');
    expect([await db.manager.count(Doc), await db.manager.count(Event)]).to.deep.equal([1, 1]);
  });

  it('take nesting up to the limit of the database', async () => {
    const limit = db.family !== 'mysql' ? 256 : db.isMysql ? 99 : 31;
    await db.manager.insert(Doc, { id: 1, body: nested(limit), legacy: nested(256) });
    expect(await db.history(Doc).stateAt(1, FUTURE)).to.deep.include({ body: nested(limit), legacy: nested(256) });
    await refused(db.manager.update(Doc, 1, { body: nested(limit + 1) }), 'INVALID_VALUE', `${limit} levels`);
  });

  if (db.family === 'postgres')
    it('refuse a NUL that jsonb cannot hold', () =>
      refused(db.manager.insert(Doc, { id: 1, body: ['\0'] }), 'INVALID_VALUE', 'NUL'));

  it('name the row whose stored text is corrupt, which can still be overwritten', async () => {
    await db.manager.insert(Doc, { id: 7 });
    await db.sql(`UPDATE "doc" SET "legacy" = '{broken'`);
    await refused(load(7), 'CORRUPT_VALUE', 'Doc.legacy', 'id = 7');
    await db.manager.update(Doc, 7, { legacy: [] });
    expect((await db.history(Doc).events(7))[1].previous).to.deep.equal({
      legacy: { $rowkit: 'raw', text: '{broken' },
    });
    expect((await load(7)).legacy).to.deep.equal([]);
  });
});
