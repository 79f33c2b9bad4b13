import { expect } from 'chai';
import { In } from 'typeorm';
import { failure } from '../support/database';
import { Event, Hooked, Plain, Task, withTasks } from '../fixtures/tasks';

withTasks('what TypeORM adds to a statement', (db, { tasks }) => {
  it('return what plain TypeORM returns', async () => {
    const run = async (entity) => {
      const { manager } = await db.fresh({ entities: [Event, Task, Hooked, Plain] });
      const builder = () => manager.createQueryBuilder();
      const results = [
        await manager.insert(entity, [{ name: 'a' }, { name: 'b' }]),
        await manager.insert(entity, []),
        await manager.save(entity, [{ name: 'c' }, { id: 1, n: 4 }]),
        await manager.update(entity, { id: In([1, 2]) }, { n: 4 }),
        await manager.update(entity, 99, { n: 4 }),
        await manager.increment(entity, { id: 1 }, 'n', 1),
        await builder().insert().into(entity).values({ name: 'd' }).updateEntity(false).execute(),
        await builder()
          .insert()
          .into(entity)
          .values({ name: 'a', n: 9 })
          .orUpdate(['n'], ['name'])
          .updateEntity(false)
          .execute(),
        await builder().insert().into(entity).values({ name: 'a' }).orIgnore().updateEntity(false).execute(),
        await manager.softDelete(entity, 2),
        await manager.restore(entity, 2),
        await manager.delete(entity, [2, 99]),
        await failure(manager.update(entity, 1, { nonsense: 1 })).then(({ name }) => name),
        await failure(builder().update(entity).execute()).then(({ name }) => name),
        await failure(manager.insert(entity, { name: 'a' })).then(({ name }) => name),
      ];
      if (db.family === 'postgres') {
        results.push(
          await builder().update(entity).set({ n: 1 }).where('id = 1').returning(['n']).execute(),
          await builder().delete().from(entity).where('id = 1').returning('*').execute(),
        );
        results.push(await builder().insert().into(entity).values({ name: 'e' }).returning('name, n').execute());
        const aliased = manager.createQueryBuilder(entity, 't').insert().values({ name: 'f' }).returning('t.name');
        results.push(await aliased.execute().catch(({ message }) => message));
      }
      const steady = (key, value) => (key === 'createdAt' ? typeof value : key === 'serverStatus' ? undefined : value);
      return JSON.parse(JSON.stringify(results, steady));
    };
    const plain = await run(Plain);
    expect(await run(Task)).to.deep.equal(plain);
    if (db.family !== 'mysql') expect(await run(Hooked)).to.deep.equal(plain);
  });

  it("call TypeORM's own subscribers once, and record what they change", async () => {
    const seen = [];
    const ds = await db.join();
    ds.subscribers.push({
      beforeUpdate: ({ entity }) => void (seen.push('before'), (entity.body = 'stamped')),
      afterUpdate: () => void seen.push('after'),
    });
    const [{ id }] = await tasks(1);
    await ds.manager.update(Task, id, { n: 5 });
    expect([seen, (await db.story(Task, id))[1]]).to.deep.equal([
      ['before', 'after'],
      ['update', { n: 5, body: 'stamped', version: 2 }],
    ]);
  });

  it("call TypeORM's after listeners once the write has committed, where plain TypeORM does", async () => {
    const ds = await db.join();
    ds.subscribers.push({ afterInsert: ({ entity }) => ds.manager.update(Task, { name: entity.name }, { n: 5 }) });
    await ds.manager.insert(Task, { name: 'a' });
    expect(await db.manager.findOneBy(Task, { name: 'a' })).to.include({ n: 5 });
  });
});
