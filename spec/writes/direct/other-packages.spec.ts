import { expect } from 'chai';
import { Column, Entity, EntityManager, PrimaryGeneratedColumn, SelectQueryBuilder, UpdateQueryBuilder } from 'typeorm';
import { RowEvent, Tracked } from 'typeorm-rowkit';
import { onEachDatabase } from '../../support/database';

@Entity()
class Event extends RowEvent {}

abstract class Fields {
  @PrimaryGeneratedColumn() id: number;
  @Column('int') n: number;
}

@Entity()
@Tracked(() => Event)
class Recorded extends Fields {}

@Entity()
class Untracked extends Fields {}

@Entity()
class Shard extends Fields {}

/** Counts the calls of a method during `work`, as a package that has replaced it would see them. */
async function callsOf(holder, name, work) {
  const [own, original] = [Object.getOwnPropertyDescriptor(holder, name), holder[name]];
  let calls = 0;
  holder[name] = function (...args) {
    calls++;
    return original.apply(this, args);
  };
  try {
    await work();
  } finally {
    if (own) Object.defineProperty(holder, name, own);
    else delete holder[name];
  }
  return calls;
}

onEachDatabase('a simple statement beside code that changes TypeORM', [Event, Recorded, Untracked, Shard], (db) => {
  for (const entity of [Recorded, Untracked]) {
    it(`goes through a method that is replaced while the app runs, for ${entity.name}`, async () => {
      const { id } = await db.manager.save(entity, { n: 0 });
      let n = 0;
      const [update, save] = [
        () => db.manager.update(entity, id, { n: ++n }),
        () => db.manager.save(entity, { id, n: ++n }),
      ];
      await update();
      await save();
      expect([
        await callsOf(UpdateQueryBuilder.prototype, 'execute', update),
        await callsOf(db.manager, 'createQueryBuilder', update),
        await callsOf(db.ds, 'createQueryBuilder', update),
        await callsOf(SelectQueryBuilder.prototype, 'getMany', save),
      ]).to.deep.equal([1, 1, 1, 1]);
    });
  }

  for (const [title, method] of [
    ['any method of a builder that was replaced before it', 'createUpdateExpression'],
    ['a method that hides one of the parent class', 'createWhereExpression'],
  ]) {
    it(`goes through ${title}`, async () => {
      const { manager } = await db.join();
      const { id } = await manager.save(Untracked, { n: 0 });
      const calls = await callsOf(UpdateQueryBuilder.prototype, method, async () => {
        for (const n of [1, 2, 3]) await manager.update(Untracked, id, { n });
      });
      expect(calls).to.equal(3);
    });
  }

  it('finds through a method that is replaced while the app runs', async () => {
    const find = () => db.manager.findBy(Untracked, { n: 1 });
    await find();
    expect([
      await callsOf(db.manager, 'createQueryBuilder', find),
      await callsOf(EntityManager.prototype, 'createQueryBuilder', find),
      await callsOf(SelectQueryBuilder.prototype, 'getMany', find),
      await callsOf(SelectQueryBuilder.prototype, 'createWhereExpression', find),
    ]).to.deep.equal([1, 1, 1, 1]);
  });

  it('keeps a scope whose method was copied over from a subclass', async () => {
    await db.manager.save(Untracked, [{ n: 1 }, { n: 2 }]);
    const { prototype } = SelectQueryBuilder;
    const original = Object.getOwnPropertyDescriptor(prototype, 'getQuery');
    let tenant;
    class Scoped extends SelectQueryBuilder<Untracked> {
      getQuery() {
        return original.value.call(this.andWhere(`n = ${tenant}`));
      }
    }
    const found = [await db.manager.find(Untracked)];
    Object.defineProperty(prototype, 'getQuery', Object.getOwnPropertyDescriptor(Scoped.prototype, 'getQuery'));
    try {
      for (tenant of [1, 2]) found.push(await db.manager.find(Untracked));
    } finally {
      Object.defineProperty(prototype, 'getQuery', original);
    }
    expect(found.map((rows) => rows.map(({ n }) => n).sort())).to.deep.equal([[1, 2], [1], [2]]);
  });

  it('follows an entity that the app points at another table', async () => {
    const ds = await db.join();
    const write = async (n) => ds.manager.update(Untracked, (await ds.manager.save(Untracked, { n: 0 })).id, { n });
    await write(1);
    await ds.manager.find(Untracked);
    ds.getMetadata(Untracked).tablePath = 'shard';
    await write(2);
    const values = async (entity) => (await db.manager.find(entity)).map(({ n }) => n);
    expect([await values(Untracked), await values(Shard)]).to.deep.equal([[1], [2]]);
    expect(await ds.manager.find(Untracked)).to.deep.equal([{ id: (await db.manager.find(Shard))[0].id, n: 2 }]);
  });
});
