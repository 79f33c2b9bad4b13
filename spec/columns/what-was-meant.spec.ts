import { expect } from 'chai';
import { Exclude, Expose, instanceToPlain, Transform, Type } from 'class-transformer';
import { DateTime } from 'luxon';
import { Between, Entity, In, LessThan, MoreThan, PrimaryColumn } from 'typeorm';
import { DateTimeColumn, JsonColumn } from 'typeorm-rowkit';
import { inZone, onEachDatabase, refused, times } from '../support/database';

class Card {
  last4: string;
  @Exclude() number: string;
}

class Profile {
  @Expose({ name: 'nick_name' }) nickName: string;
  @Exclude() password: string;
  @Type(() => Card) card: Card;
  home: unknown;
}

class Wallet {
  @Exclude() number: string;
  @Transform(({ value }) => value.toISO(), { toPlainOnly: true }) since: unknown;
  pin: unknown;

  @Expose() get last4() {
    return this.number.slice(-4);
  }
}

class SelfMade extends Wallet {
  toJSON() {
    return instanceToPlain(this);
  }
}

@Entity()
class Row {
  @PrimaryColumn('int') id: number;
  @JsonColumn({ nullable: true }) free: unknown;
  @JsonColumn({ nullable: true, class: () => Profile }) profile: unknown;
  @JsonColumn({ nullable: true, class: () => Wallet }) wallet: unknown;
  @DateTimeColumn({ nullable: true, dateOnly: true }) day: unknown;
  @DateTimeColumn({ nullable: true, type: 'varchar', zone: 'Asia/Tokyo', wallTime: true }) local: unknown;
  @DateTimeColumn({ nullable: true, type: 'varchar' }) at: unknown;
}

onEachDatabase('a rich column', [Row], (db) => {
  const stored = async (column: string) => {
    const [{ value }] = await db.sql(`SELECT "${column}" AS "value" FROM "row"`);
    return typeof value === 'string' ? JSON.parse(value) : value;
  };

  it('honours toJSON, with or without a class', async () => {
    const home = new URL('https://example.com/a');
    await db.manager.insert(Row, { id: 1, free: { home }, profile: Object.assign(new Profile(), { home }) });
    expect([await stored('free'), await stored('profile')]).to.deep.equal([{ home: home.href }, { home: home.href }]);
  });

  it('applies @Exclude and @Expose to a plain copy', async () => {
    await db.manager.save(Row, {
      id: 1,
      profile: { nickName: 'Al', password: 'hush', card: { last4: '4242', number: '42424242' } },
    });
    expect(await stored('profile')).to.deep.equal({ nick_name: 'Al', card: { last4: '4242' } });
  });

  it('applies the decorators to what toJSON passes on', async () => {
    const profile = Object.assign(new Profile(), {
      nickName: 'Al',
      password: 'hush',
      card: { last4: '4242', number: '42424242' },
    });
    Object.defineProperty(profile, 'toJSON', { value: () => ({ ...profile, kind: 'profile' }) });
    await db.manager.insert(Row, { id: 1, profile });
    expect(await stored('profile')).to.deep.equal({ nick_name: 'Al', card: { last4: '4242' }, kind: 'profile' });
  });

  it('takes getters beside toJSON, bytes, and a partial copy in its stored form', async () => {
    const since = '2026-05-29T00:00:00.000Z';
    await db.manager.save(Row, {
      id: 1,
      wallet: Object.assign(new SelfMade(), { number: '12345678', since: DateTime.utc(2026, 5, 29) }),
    });
    expect(await stored('wallet')).to.deep.equal({ since, last4: '5678' });
    await db.manager.update(Row, 1, { wallet: { since, pin: Buffer.from('a') } });
    expect(await stored('wallet')).to.deep.equal({ since, pin: { type: 'Buffer', data: [97] } });
  });

  it('refuses what would become {}', async () => {
    for (const home of [new Error('lost'), /lost/, new DataView(new ArrayBuffer(1))]) {
      await refused(db.manager.insert(Row, { id: 1, free: { home } }), 'INVALID_VALUE', 'Row.free');
      await refused(db.manager.insert(Row, { id: 1, profile: { home } }), 'INVALID_VALUE', 'Row.profile');
    }
  });

  for (const zone of ['Asia/Tokyo', 'America/Los_Angeles']) {
    it(`takes a Date at local or UTC midnight for that day in ${zone}`, () =>
      inZone(zone, async () => {
        await db.manager.insert(Row, [
          { id: 1, day: new Date(2026, 4, 29) },
          { id: 2, day: new Date('2026-05-29') },
        ]);
        expect((await db.manager.find(Row)).map(({ day }) => day.toISODate())).to.deep.equal([
          '2026-05-29',
          '2026-05-29',
        ]);
      }));
  }

  it('finds dates that are kept as text among thousands', async () => {
    await db.sql(
      `INSERT INTO "row" ("id", "at", "local") VALUES (1, '2026-05-29T10:00:00+02:00', '2026-05-29 17:00'), (2, '2026-05-29 08:30', '2026-05-29T08:00:00Z'), (3, NULL, '2026-05-29 17:30')`,
    );
    const hours = () => In(times(12_000, (hours) => new Date(Date.UTC(2026, 0, 1, hours))));
    const ids = async (where) => (await db.manager.find(Row, { where, order: { id: 'ASC' } })).map(({ id }) => id);
    expect([await ids({ at: hours() }), await ids({ local: hours() })]).to.deep.equal([[1], [1, 2]]);
  });

  it('finds dates that are kept as text in other spellings', async () => {
    const spellings = [
      '2026-05-29T08:00:00Z',
      '2026-05-29 08:00:00',
      '2026-05-29T10:00:00+02:00',
      '2026-05-29 08:00',
      '2026-05-29 09:00:00.000',
    ];
    await db.sql(`INSERT INTO "row" ("id", "at") VALUES ${spellings.map((text, index) => `(${index}, '${text}')`)}`);
    const eight = DateTime.utc(2026, 5, 29, 8);
    const ids = async (at) => (await db.manager.find(Row, { where: { at }, order: { id: 'ASC' } })).map(({ id }) => id);
    expect(await ids(eight)).to.deep.equal([0, 1, 2, 3]);
    expect(await ids(In([eight]))).to.deep.equal([0, 1, 2, 3]);
    expect(await ids(MoreThan(eight))).to.deep.equal([4]);
    expect(await ids(LessThan(eight))).to.deep.equal([]);
    expect(await ids(Between(eight, eight.plus({ minutes: 30 })))).to.deep.equal([0, 1, 2, 3]);
    expect((await db.manager.delete(Row, { at: eight })).affected).to.equal(4);
  });
});
