import { expect } from 'chai';
import { EntitySchema } from 'typeorm';
import { RowEvent, track } from 'typeorm-rowkit';
import { FUTURE, inZone, onEachDatabase } from '../support/database';

class Event extends RowEvent {}
const Events = new EntitySchema({ name: 'Event', target: Event, columns: {} });

const types = (family) => ({
  text: { type: family === 'mysql' ? 'longtext' : 'text' },
  name: { type: 'varchar' },
  small: { type: 'smallint' },
  count: { type: Number },
  big: { type: 'bigint' },
  price: { type: 'decimal', precision: 12, scale: 3 },
  ratio: { type: 'double precision' },
  flag: { type: Boolean },
  day: { type: 'date' },
  clock: { type: 'time' },
  at: { type: family === 'postgres' ? 'timestamptz' : 'datetime', precision: 3 },
  local: { type: Date },
  bytes: { type: family === 'postgres' ? 'bytea' : 'blob' },
  json: { type: family === 'postgres' ? 'jsonb' : 'json' },
  loose: { type: 'simple-json' },
  list: { type: 'simple-array' },
  mood: { type: 'simple-enum', enum: ['sad', 'glad'] },
  level: { type: 'simple-enum', enum: [1, 2] },
  token: { type: 'uuid' },
  ...{
    postgres: {
      tags: { type: 'text', array: true },
      moods: { type: 'enum', enum: ['sad', 'glad'], array: true },
      instants: { type: 'timestamptz', array: true },
      bigs: { type: 'bigint', array: true },
      span: { type: 'interval' },
      spot: { type: 'point' },
      padded: { type: 'char', length: 4 },
    },
    mysql: {
      set: { type: 'set', enum: ['a', 'b'] },
      year: { type: 'year' },
      bits: { type: 'bit' },
      stamp: { type: 'timestamp' },
      spot: { type: 'point' },
    },
  }[family],
});

function setup(family) {
  const columns = Object.fromEntries(
    Object.entries(types(family)).map(([name, options]) => [name, { ...options, nullable: true }]),
  );
  const schema = new EntitySchema({ name: 'Everything', columns: { id: { type: Number, primary: true }, ...columns } });
  track(schema, () => Events, { redact: [] });
  return { entities: [schema, Events], legacySpatialSupport: false };
}

const ORDINARY = {
  id: 1,
  text: 'a 🎸 b',
  name: '',
  small: -3,
  count: 7,
  big: '1234567890123',
  price: '12.5',
  ratio: 0.1,
  flag: false,
  day: '2026-05-29',
  clock: '08:05:00',
  at: new Date('2026-05-29T08:00:00.123Z'),
  local: new Date('2026-01-02T03:04:05Z'),
  bytes: Buffer.from([0, 255, 1]),
  json: { a: [1, null, 'x'] },
  loose: { b: true },
  list: ['x', 'y'],
  mood: 'glad',
  level: 2,
  token: '0b0e8a52-3b1c-4c7e-9a55-2f8f4a7d1c10',
};

const SPECIAL = {
  postgres: {
    tags: ['a', 'b,c'],
    moods: ['sad'],
    instants: [new Date(1e12)],
    bigs: ['9007199254740993'],
    span: '1 day 2 hours',
    spot: '(1,2)',
    padded: 'ab',
  },
  mysql: { set: ['a', 'b'], year: 2020, bits: Buffer.from([1]), stamp: new Date(1e12), spot: 'POINT(1 2)' },
};

onEachDatabase('the encoding of values', setup, (db) => {
  const history = () => db.history('Everything');
  const load = () => db.manager.findOneBy('Everything', { id: 1 });

  for (const zone of ['UTC', 'Asia/Kolkata']) {
    it(`is the same on every database, with the process in ${zone}`, () =>
      inZone(zone, async () => {
        await db.manager.insert('Everything', { ...ORDINARY });
        const [{ details }] = await history().events(1);
        expect(details).to.deep.include({
          ...ORDINARY,
          price: '12.500',
          at: '2026-05-29T08:00:00.123Z',
          local: '2026-01-02T03:04:05.000Z',
          bytes: 'AP8B',
        });
      }));
  }

  it('gives a state that equals the loaded row, and puts it back exactly', async () => {
    await db.manager.insert('Everything', { ...ORDINARY, ...SPECIAL[db.family] });
    const loaded = await load();
    const [inserted] = await history().events(1);
    expect(await history().stateAt(1, FUTURE)).to.deep.equal(loaded);
    await db.manager.update(
      'Everything',
      1,
      Object.fromEntries(Object.keys(types(db.family)).map((name) => [name, null])),
    );
    expect(await history().stateAt(1, FUTURE)).to.deep.equal(await load());
    await history().revert(1, inserted);
    expect(await load()).to.deep.equal(loaded);
    await db.manager.delete('Everything', 1);
    await history().revert(1, inserted);
    expect(await load()).to.deep.equal(loaded);
  });

  it('keeps a bigint beyond 2^53 exact', async () => {
    await db.manager.insert('Everything', { id: 1, big: '9007199254740993' });
    expect((await history().events(1))[0].details.big).to.equal('9007199254740993');
  });

  const deep = Array.from({ length: 120 }).reduce((inner) => [inner], 'bottom');
  const awkward = {
    'a megabyte of text': { text: 'x🎸'.repeat(350_000) },
    'a NUL and a lone surrogate in JSON': { loose: { 'a\0': 'b\0', c: '\ud800' } },
    'a JSON key named __proto__': {
      loose: JSON.parse('{"__proto__":{"admin":true}}'),
      json: JSON.parse('{"__proto__":1}'),
    },
    'JSON that looks like one of our marks': { json: { $rowkit: 'redacted' } },
    'JSON nested deeper than the event column takes': { loose: deep },
    'text that looks like a placeholder or SQL': { name: `?, $1, :rowkit_param_0, '); DROP TABLE event; -- \\` },
    ...(db.family === 'postgres' ? {} : { 'a NUL in text': { name: 'a\0b' } }),
  };
  for (const [title, values] of Object.entries(awkward)) {
    it(`records ${title} whole`, async () => {
      await db.manager.insert('Everything', { id: 1 });
      await db.manager.update('Everything', 1, values);
      expect((await history().events(1))[1].details).to.deep.equal(values);
      expect(await history().stateAt(1, FUTURE)).to.deep.include(values);
      expect(({} as { admin?: boolean }).admin).to.equal(undefined);
      await db.expectAgreement('Everything');
    });
  }
});
