import { expect } from 'chai';
import { DateTime } from 'luxon';
import { Column, Entity, In, ManyToOne, MoreThan, PrimaryColumn } from 'typeorm';
import {
  AfterColumnChange,
  DateTimeColumn,
  InflateColumn,
  inflateTransformer,
  JsonColumn,
  RowEvent,
  Tracked,
} from 'typeorm-rowkit';
import { getDeflatedColumn, getInflatedColumn, setInflatedColumn, storeInflatedColumn } from 'typeorm-rowkit';
import { FUTURE, onEachDatabase, refused } from '../support/database';

class Year {
  #value: number;
  constructor(value: number) {
    if (typeof value !== 'number' || value < 0) throw new RangeError('Not a year.');
    this.#value = value;
  }
  get value() {
    return this.#value;
  }
  advance() {
    this.#value++;
  }
}

class Money {
  constructor(
    public amount: number,
    public currency: string,
  ) {}
}

const years = { inflate: (stored: number) => new Year(stored), deflate: (year: Year) => year.value };
const unit = (currency) => (currency === 'JPY' ? 1 : 100);
let changes = [];

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event)
class Album {
  @PrimaryColumn('int') id: number;
  @InflateColumn({ type: 'int', default: 1999, ...years }) year: Year;
  @InflateColumn({
    type: 'int',
    nullable: true,
    inflate: (minor: number, row) => new Money(minor / unit(row.currency), row.currency),
    deflate(money: Money, row = undefined) {
      if (row && money.currency) row.currency = money.currency;
      return money.amount * unit(row?.currency ?? money.currency);
    },
  })
  price: Money;
  @Column('varchar', { default: 'EUR' }) currency: string;
  @Column({ type: 'int', nullable: true, transformer: inflateTransformer(years) }) bare: Year;
  @InflateColumn({ type: 'int', nullable: true, inflate: ((stored) => stored) as never, deflate: (value) => value })
  scalar: unknown;
  @JsonColumn({ nullable: true }) notes: unknown;
  @DateTimeColumn({ nullable: true }) at: DateTime;
  @ManyToOne(() => Album) original: Album;

  @AfterColumnChange('price') priced(from: Money, to: Money) {
    changes.push([from, to]);
  }
}

@Entity()
class Lone {
  @PrimaryColumn('int') id: number;
  @InflateColumn({ type: 'int', default: 1999, ...years }) year: Year;
  @InflateColumn({
    type: 'int',
    nullable: true,
    inflate: (minor: number, row) => ({ amount: minor / unit(row.currency) }),
    deflate: ({ amount }, row) => amount * unit(row.currency),
  })
  price: { amount: number };
  @Column('varchar', { default: 'EUR' }) currency: string;
}

onEachDatabase('inflated columns', [Event, Album, Lone], (db) => {
  beforeEach(() => (changes = []));
  const load = (id = 1) => db.manager.findOneBy(Album, { id });
  const stored = async (column) =>
    (await db.sql(`SELECT "${column}" FROM "album" ORDER BY "id"`)).map((row) => row[column]);

  it('round-trip through save, insert, update, operators and joins', async () => {
    await db.manager.save(Album, { id: 1, year: new Year(2001), bare: new Year(5) });
    await db.manager.insert(Album, { id: 2, year: new Year(2002), original: { id: 1 } });
    await db.manager.update(Album, { year: new Year(2002) }, { year: new Year(2003) });
    const recent = MoreThan(new Year(2001));
    for (const year of [recent, recent, In([new Year(2003)])]) {
      const found = await db.manager.find(Album, { where: { year }, relations: { original: true } });
      expect(
        found.map((album) => [album.year.value, album.original.year.value, album.original.bare.value]),
      ).to.deep.equal([[2003, 2001, 5]]);
    }
  });

  it('take a scalar as already deflated, and let null and SQL expressions by', async () => {
    const saved = await db.manager.save(Album, { id: 1, year: 2001 as never, bare: null });
    expect(saved.year.value).to.equal(2001);
    await db.manager.update(Album, 1, { year: () => 'year + 1', bare: 7 as never });
    expect([await stored('year'), await stored('bare')]).to.deep.equal([[2002], [7]]);
  });

  it('inflate a database default once', async () => {
    const [saved, inserted] = [
      await db.manager.save(db.manager.create(Album, { id: 1 })),
      db.manager.create(Album, { id: 2 }),
    ];
    await db.manager.insert(Album, inserted);
    expect([saved.year.value, inserted.year.value]).to.deep.equal([1999, 1999]);
  });

  it('write nothing when unchanged, and save an edit in place', async () => {
    await db.manager.save(Album, { id: 1, price: new Money(5, 'EUR'), bare: new Year(1) });
    const album = await load();
    expect(await db.statements(() => db.manager.save(album))).to.have.length(1);
    album.year.advance();
    await db.manager.save(album);
    expect((await db.story(Album, 1)).slice(1)).to.deep.equal([['update', { year: 2000 }]]);
  });

  it('make Money of an amount and its sibling currency', async () => {
    await db.manager.save(Album, { id: 1, price: new Money(500, 'JPY') });
    await db.manager.insert(Album, { id: 2, price: new Money(5, 'EUR') });
    expect([await stored('price'), await stored('currency')]).to.deep.equal([
      [500, 500],
      ['JPY', 'EUR'],
    ]);
    await db.manager.update(Album, { id: In([1, 2]) }, { price: new Money(7, undefined) });
    expect(await stored('price')).to.deep.equal([7, 700]);
    await db.manager.save(Album, { id: 1, price: new Money(8, undefined) });
    await db.manager.update(Album, 2, { price: new Money(900, 'JPY') });
    expect([(await load(1)).price, (await db.history(Album).stateAt(2, FUTURE)).price]).to.deep.equal([
      new Money(8, 'JPY'),
      new Money(900, 'JPY'),
    ]);
    expect(changes.at(-1)).to.deep.equal([new Money(7, 'EUR'), new Money(900, 'JPY')]);
    expect(await db.manager.countBy(Album, { price: new Money(900, 'JPY') })).to.equal(1);
  });

  it('have their siblings when only they are selected', async () => {
    await db.manager.insert(Album, { id: 1, price: new Money(500, 'JPY') });
    const album = await db.manager.findOne(Album, { where: { id: 1 }, select: { id: true, price: true } });
    expect({ ...album }).to.deep.equal({ id: 1, price: new Money(500, 'JPY') });
    expect(await db.statements(() => db.manager.save(album))).to.have.length(1);
  });

  it('need no subscriber and no extra statement where the entity has nothing else', async () => {
    const { manager } = await db.join({ subscribers: [], entities: [Lone] });
    const lone = await manager.save(manager.create(Lone, { id: 1, currency: 'JPY', price: { amount: 3 } }));
    expect(lone.year.value).to.equal(1999);
    expect(await db.statements(() => manager.update(Lone, 1, { year: new Year(5) }))).to.have.length(1);
    await manager.update(Lone, 1, { price: { amount: 4 } });
    await manager.upsert(Lone, { id: 2, price: { amount: 5 }, currency: 'EUR' }, ['id']);
    expect((await db.sql('SELECT "price" FROM "lone" ORDER BY "id"')).map(({ price }) => price)).to.deep.equal([
      4, 500,
    ]);
  });

  it('refuse an inflate that returns a scalar, and name the row that it cannot read', async () => {
    await db.sql('INSERT INTO "album" ("id", "scalar") VALUES (1, 1)');
    await db.sql('INSERT INTO "album" ("id", "year") VALUES (2, -1)');
    await refused(load(1), 'INVALID_VALUE', 'Album.scalar');
    expect((await refused(load(2), 'CORRUPT_VALUE', 'Album.year', 'id = 2')).cause).to.be.instanceOf(RangeError);
  });

  describe('helpers', () => {
    it('get and set inflated values, and give the stored form', () => {
      const album = Object.assign(new Album(), { year: 2001, currency: 'EUR', notes: { at: new Date(0) } });
      expect(getInflatedColumn(album, 'year').value).to.equal(2001);
      setInflatedColumn(album, 'price', 250);
      setInflatedColumn(album, 'at', '2026-05-29 10:00+02');
      expect([album.price, DateTime.isDateTime(album.at)]).to.deep.equal([new Money(2.5, 'EUR'), true]);
      expect(['price', 'at', 'notes', 'bare'].map((name) => getDeflatedColumn(album, name))).to.deep.equal([
        250,
        '2026-05-29T08:00:00.000Z',
        { at: '1970-01-01T00:00:00.000Z' },
        undefined,
      ]);
    });

    it('refuse a property that is not inflated', async () => {
      for (const helper of [getInflatedColumn, setInflatedColumn, storeInflatedColumn, getDeflatedColumn]) {
        for (const property of ['currency', 'nothing'])
          await refused(() => helper(new Album(), property, 1), 'NOT_INFLATED', `Album.${property}`);
      }
    });

    it('store a value that save does not write, until it is changed', async () => {
      await db.manager.insert(Album, { id: 1 });
      const album = await load();
      storeInflatedColumn(album, 'year', new Year(2005));
      await db.manager.save(Object.assign(album, { currency: 'GBP' }));
      expect([album.year.value, await stored('year')]).to.deep.equal([2005, [1999]]);
      album.year.advance();
      await db.manager.save(album);
      expect(await stored('year')).to.deep.equal([2006]);
    });
  });
});
