import { expect } from 'chai';
import { Column, Entity, ManyToOne, PrimaryGeneratedColumn, VersionColumn } from 'typeorm';
import { JsonColumn, onColumnChange } from 'typeorm-rowkit';
import { onEachDatabase, refused } from '../support/database';

let on: Record<string, (this: Item, ...args) => unknown> = {};

@Entity()
class Owner {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar', { default: 'Al' }) name: string;
}

@Entity()
class Item {
  @PrimaryGeneratedColumn() id: number;
  @Column('int', { default: 0 }) n: number;
  @Column('int', { default: 0 }) k: number;
  @Column('time', { nullable: true }) opens: string;
  @Column('varchar', {
    nullable: true,
    select: false,
    transformer: { to: (text) => text && `#${text.length}`, from: (hash) => hash },
  })
  password: string;
  @JsonColumn({ nullable: true }) data: unknown;
  @VersionColumn({ type: 'int' }) version: number;
  @ManyToOne(() => Owner, { cascade: true }) owner: Owner;
  @ManyToOne(() => Owner, { lazy: true }) maker: Promise<Owner>;
}

for (const kind of ['before', 'after']) {
  for (const property of ['n', 'opens', 'password', 'owner']) {
    onColumnChange(Item)[kind](property, function (...args) {
      return on[`${kind} ${property}`]?.apply(this, args);
    });
  }
}

onEachDatabase('what hooks see, on an entity without history', [Owner, Item], (db) => {
  let id: number;
  const load = () => db.manager.findOneBy(Item, { id });
  beforeEach(async () => {
    on = {};
    ({ id } = await db.manager.save(Item, { k: 5, opens: '10:00:00', password: 'old' }));
  });

  it('is the locked row, also on a partial entity, which keeps none of it', async () => {
    on['before n'] = function () {
      this.k += this.password.length;
    };
    const saved = await db.manager.save(db.manager.create(Item, { id, n: 1 }));
    expect([saved.k, (await load()).k, saved.password]).to.deep.equal([7, 7, null]);
  });

  it('has the keys and the version that the save has made so far', async () => {
    let ownerId;
    on['after owner'] = async function (_from, _to, { manager }) {
      ownerId = this.owner.id;
      await manager.save(Object.assign(this, { k: 6 }));
    };
    const item = await db.manager.save(Object.assign(await load(), { owner: new Owner() }));
    expect([ownerId, await db.manager.count(Owner), (await load()).version]).to.deep.equal([item.owner.id, 1, 3]);
  });

  it("is the caller's value before a one-way transformer, and the stored one after", async () => {
    const seen = [];
    on['before password'] = on['after password'] = (from, to) => seen.push([from, to]);
    await db.manager.update(Item, id, { password: 'longer' });
    expect(seen).to.deep.equal([
      ['#3', 'longer'],
      ['#3', '#6'],
    ]);
  });

  it('has lazy relations that load', async () => {
    await db.manager.update(Item, id, { maker: (await db.manager.save(new Owner())) as never });
    let name;
    on['before n'] = async function () {
      ({ name } = await this.maker);
    };
    await db.manager.update(Item, id, { n: 1 });
    expect(name).to.equal('Al');
  });

  it('is no change where the database would store the same', async () => {
    on['before opens'] = () => expect.fail('The hook ran.');
    await db.manager.update(Item, id, { opens: db.family === 'sqlite' ? '10:00:00' : '10:00' });
    expect((await load()).opens).to.equal('10:00:00');
  });

  it("leaves the meaning of the caller's expressions as it is", async () => {
    await db.manager.update(Item, id, { n: () => 'n + 2', k: () => 'n * 10', data: () => `'[1234567890123456789]'` });
    const [{ text }] = await db.sql(
      `SELECT CAST("data" AS ${db.family === 'mysql' ? 'CHAR' : 'TEXT'}) AS "text" FROM "item"`,
    );
    expect([(await load()).k, text]).to.deep.equal([db.family === 'mysql' ? 20 : 0, '[1234567890123456789]']);
  });

  it("keeps a hook's own change of a column that the caller increments", async () => {
    on['before n'] = (_from, _to, { manager }) => manager.increment(Item, { id }, 'k', 10);
    await db.manager.update(Item, id, { n: 1, k: () => 'k + 1' });
    expect((await load()).k).to.equal(16);
  });

  it('cannot be given a related entity that is not saved', async () => {
    on['before n'] = function () {
      this.owner = new Owner();
    };
    await refused(db.manager.update(Item, id, { n: 1 }), 'INVALID_VALUE', 'Item.owner');
  });
});
