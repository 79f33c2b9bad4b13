import { expect } from 'chai';
import {
  Column,
  CreateDateColumn,
  DeleteDateColumn,
  Entity,
  In,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  Tree,
  TreeChildren,
  TreeParent,
  VersionColumn,
} from 'typeorm';
import { AfterColumnChange, historyOf, RowEvent, RowkitSubscriber, Tracked } from 'typeorm-rowkit';
import { failure, FUTURE, gate, onEachDatabase, pause, refused, rolledBack, times } from '../support/database';
import { line } from '../support/servers';

@Entity()
class Event extends RowEvent {}

abstract class Fields {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar', { length: 50, unique: true }) name: string;
  @Column('int', { default: 0 }) n: number;
  @Column('text', { nullable: true }) body: string;
  @VersionColumn({ type: 'int' }) version: number;
  @CreateDateColumn() createdAt: Date;
  @DeleteDateColumn() deletedAt: Date;
}

@Entity()
@Tracked(() => Event)
class Task extends Fields {}

@Entity()
class Hooked extends Fields {
  @AfterColumnChange('n') changed() {
    return undefined;
  }
}

@Entity()
class Plain extends Fields {}

onEachDatabase('forms of statement', [Event, Task, Hooked, Plain], (db) => {
  const tasks = (count, values = {}) =>
    db.manager.save(
      Task,
      times(count, (n) => ({ name: `t${n}`, n, ...values })),
    );
  const update = (manager = db.manager) => manager.createQueryBuilder().update(Task);
  const updated = () => db.manager.countBy(Event, { event: 'update' });
  afterEach(() => db.expectAgreement(Task));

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

  it('record a table whose key is only a unique index, and has a boolean in it', async () => {
    @Entity({ synchronize: false })
    @Tracked(() => Event)
    class Legacy {
      @PrimaryColumn('int') id: number;
      @PrimaryColumn({ type: Boolean }) flag: boolean;
      @Column('int') n: number;
    }
    const ds = await db.fresh({ entities: [Event, Legacy] });
    await ds.query('CREATE TABLE legacy (id int NOT NULL, flag boolean NOT NULL, n int, UNIQUE (id, flag))');
    for (const n of [1, 2]) await ds.manager.upsert(Legacy, { id: 1, flag: false, n }, ['id', 'flag']);
    await ds.manager.update(Legacy, { id: 1 }, { n: 3 });
    expect((await historyOf(ds, Legacy).events([1, false])).map(({ details }) => details.n)).to.deep.equal([1, 2, 3]);
  });

  it('record save with chunk and with reload: false', async () => {
    await db.manager.save(
      Task,
      times(5, (n) => ({ name: `t${n}` })),
      { chunk: 2, reload: false },
    );
    const rows = await db.manager.find(Task);
    await db.manager.save(rows.map((row) => Object.assign(row, { n: 1 })).reverse(), { chunk: 2, reload: false });
    expect([await db.manager.countBy(Event, { event: 'insert' }), await updated()]).to.deep.equal([5, 5]);
  });

  it('record more rows than fit one batch, in one UPDATE', async () => {
    await db.manager
      .createQueryBuilder()
      .insert()
      .into(Task)
      .values(times(1200, (n) => ({ name: `t${n}`, n })))
      .updateEntity(false)
      .execute();
    await update()
      .set({ n: () => 'n + 1' })
      .where('n >= 100')
      .execute();
    await db.manager.createQueryBuilder().delete().from(Task).where('n > 50').execute();
    expect([await updated(), await db.manager.countBy(Event, { event: 'delete' })]).to.deep.equal([1100, 1149]);
  });

  it('record more old bytes than are kept in memory', async () => {
    const body = 'x'.repeat(60_000);
    for (let round = 0; round < 12; round++)
      await db.manager.insert(
        Task,
        times(50, (n) => ({ name: `t${round}-${n}`, body })),
      );
    await update().set({ body: 'short' }).execute();
    const [last] = await db.manager.find(Event, { order: { id: 'DESC' }, take: 1 });
    expect([await updated(), last.previous.body]).to.deep.equal([600, body]);
  });

  it('write just the rows that were recorded, when the condition is not repeatable', async () => {
    await tasks(40);
    const coin = { sqlite: 'random() > 0', postgres: 'random() < 0.5', mysql: 'RAND() < 0.5' }[db.family];
    const { affected } = await update().set({ n: -1 }).where(coin).execute();
    expect([await updated(), await db.manager.countBy(Task, { n: -1 })]).to.deep.equal([affected, affected]);
  });

  it('record what a trigger does to the same row', async function () {
    if (db.family === 'postgres')
      await db.sql(
        `CREATE OR REPLACE FUNCTION mark() RETURNS trigger AS 'BEGIN NEW.body = ''marked''; RETURN NEW; END' LANGUAGE plpgsql`,
      );
    const trigger = {
      sqlite: `AFTER UPDATE OF n ON task BEGIN UPDATE task SET body = 'marked' WHERE id = NEW.id; END`,
      postgres: 'BEFORE UPDATE ON task FOR EACH ROW EXECUTE FUNCTION mark()',
      mysql: `BEFORE UPDATE ON task FOR EACH ROW SET NEW.body = 'marked'`,
    };
    await db.sql(`CREATE TRIGGER marker ${trigger[db.family]}`);
    const [{ id }] = await tasks(1);
    await db.manager.save(Task, { id, n: 5 });
    await db.sql(`DROP TRIGGER marker${db.family === 'postgres' ? ' ON task' : ''}`);
    expect((await db.story(Task, id))[1][1]).to.include({ n: 5, body: 'marked' });
  });

  it('refuse a write to the table under another name', async () => {
    @Entity('task')
    class Twin extends Fields {}
    const { manager } = await db.join({ entities: [Event, Task, Twin] });
    await refused(manager.insert(Twin, { name: 'x' }), 'UNSUPPORTED_WRITE', 'Write through Task');
    const path = `${{ sqlite: 'main', postgres: 'public', mysql: db.connection.database }[db.family]}.task`;
    await refused(db.manager.createQueryBuilder().delete().from(path).execute(), 'UNSUPPORTED_WRITE');
  });

  if (db.family === 'mysql') {
    it('record UPDATE … ORDER BY … LIMIT', async () => {
      const rows = await tasks(20);
      await update().set({ body: 'top' }).orderBy('n', 'DESC').limit(2).execute();
      await update().set({ body: 'low' }).orderBy('n', 'ASC').limit(12).execute();
      expect([await updated(), await db.names(Task, rows[19]), await db.names(Task, rows[17])]).to.deep.equal([
        14,
        ['insert', 'update'],
        ['insert'],
      ]);
    });
  } else {
    it('record a statement with a CTE', async () => {
      await tasks(3);
      const big = db.manager
        .createQueryBuilder(Task, 't')
        .select('t.id', 'chosen')
        .where('t.n >= :least', { least: 1 });
      await update()
        .addCommonTableExpression(big, 'big')
        .set({ body: 'big' })
        .where('id IN (SELECT chosen FROM big)')
        .execute();
      expect(await updated()).to.equal(2);
    });
  }

  if (db.family === 'postgres') {
    it('refuse a write inside a CTE, and a CTE that writes', async () => {
      await tasks(1);
      const inner = update().set({ n: 9 }).returning('id');
      await refused(
        db.manager
          .createQueryBuilder()
          .addCommonTableExpression(inner, 'done')
          .select('id')
          .from('done', 'done')
          .getRawMany(),
        'UNSUPPORTED_WRITE',
        'by itself',
      );
      await refused(
        update().addCommonTableExpression('DELETE FROM plain', 'gone').set({ n: 9 }).execute(),
        'UNSUPPORTED_WRITE',
      );
    });

    it('leave alone a row that starts to match after the locking read', async () => {
      await tasks(1);
      const ds = await db.join();
      ds.subscribers.push({
        beforeQuery: async ({ query }) =>
          void (query.startsWith('UPDATE') && (await db.manager.insert(Task, { name: 'late' }))),
      });
      expect(await ds.manager.update(Task, { n: 0 }, { n: 7 })).to.include({ affected: 1 });
      expect(await db.manager.findOneBy(Task, { name: 'late' })).to.include({ n: 0 });
    });

    if (line === '1') {
      it('record clear() with cascade', async () => {
        await tasks(2);
        await db.manager.clear(Task, { cascade: true });
        expect(await db.manager.countBy(Event, { event: 'delete' })).to.equal(2);
      });
    }
  }

  for (const kind of ['closure-table', 'materialized-path', 'nested-set'] as const) {
    it(`record a ${kind} tree by its parent relation`, async () => {
      @Entity()
      @Tree(kind)
      @Tracked(() => Event)
      class Node {
        @PrimaryGeneratedColumn() id: number;
        @Column('varchar') name: string;
        @TreeParent({ onDelete: 'CASCADE' }) parent: Node;
        @TreeChildren() children: Node[];
      }
      const ds = await db.fresh({ entities: [Event, Node] });
      const [nodes, history] = [ds.getTreeRepository(Node), historyOf(ds, Node)];
      const root = await nodes.save(nodes.create({ name: 'root' }));
      const [a, b] = [
        await nodes.save(nodes.create({ name: 'a', parent: root })),
        await nodes.save(nodes.create({ name: 'b', parent: root })),
      ];
      await nodes.save(Object.assign(b, { parent: a }));
      expect((await nodes.findAncestors(b)).map(({ name }) => name)).to.have.members(['root', 'a', 'b']);
      const [inserted] = await history.events(b);
      await refused(history.revert(b, inserted), 'UNSUPPORTED_WRITE', 'tree repository');
      await nodes.remove(a);
      const whole = (parent) => ({ id: b.id, name: 'b', 'parent.id': parent });
      expect((await history.events(b)).map(({ details }) => details)).to.deep.equal([
        whole(root.id),
        { 'parent.id': 2 },
        whole(2),
      ]);
      expect(await history.verify()).to.include({ rows: 1, differences: 0 });
    });
  }

  describe('in transactions', () => {
    const levels =
      db.family === 'sqlite'
        ? ['READ UNCOMMITTED', 'SERIALIZABLE']
        : ['READ UNCOMMITTED', 'READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE'];
    for (const level of levels) {
      it(`record the true old value, or fail, at ${level}`, async () => {
        const [{ id }] = await tasks(1);
        const bump = () =>
          db.ds.transaction(level as never, async (manager) => {
            await manager.findOneBy(Task, { id });
            await pause();
            await manager.update(Task, id, { n: () => 'n + 1', body: 'same' });
          });
        const succeeded = (await Promise.allSettled(times(6, bump))).filter(
          ({ status }) => status === 'fulfilled',
        ).length;
        const events = (await db.history(Task).events(id)).slice(1);
        expect(succeeded).to.be.above(0);
        expect(events.map(({ previous, details }) => [previous.n, details.n])).to.deep.equal(
          times(succeeded, (n) => [n, n + 1]),
        );
      });
    }

    it('follow the savepoints of a hand-driven QueryRunner', async () => {
      const [{ id }] = await tasks(1);
      const runner = db.ds.createQueryRunner();
      for (const [step, n] of [
        ['start', 1],
        ['start', 2],
        ['rollback'],
        ['start', 3],
        ['commit'],
        ['commit'],
        ['start', 4],
        ['rollback'],
      ] as const) {
        await runner[`${step}Transaction`]();
        if (n) await runner.manager.update(Task, id, { n });
      }
      await runner.release();
      expect((await db.history(Task).events(id)).map(({ details }) => details.n)).to.deep.equal([0, 1, 3]);
    });

    it('keep parallel writes of one transaction apart when one fails', async () => {
      await db.ds.transaction((manager) =>
        Promise.allSettled([
          manager.save(Task, [{ name: 'a' }, { name: 'a' }]),
          manager.insert(Plain, { name: 'p' }),
          manager.save(Task, { name: 'b' }),
        ]),
      );
      expect([(await db.manager.find(Task)).map(({ name }) => name), await db.manager.count(Plain)]).to.deep.equal([
        ['b'],
        1,
      ]);
    });

    it("never commit a failed save with its neighbour, nor roll back a neighbour's", async () => {
      await tasks(1);
      const outcomes = await Promise.allSettled([
        db.manager.save(Task, [{ name: 'lost' }, { name: 't0' }]),
        rolledBack(db.ds, (manager) => manager.insert(Task, { name: 'undone' }).then(() => pause(20))),
        db.manager.save(Task, { name: 'kept' }),
        db.manager.insert(Plain, { name: 'kept' }),
      ]);
      expect(outcomes.map(({ status }) => status)).to.deep.equal(['rejected', 'fulfilled', 'fulfilled', 'fulfilled']);
      expect([
        (await db.manager.find(Task)).map(({ name }) => name).sort(),
        await db.manager.count(Plain),
      ]).to.deep.equal([['kept', 't0'], 1]);
    });

    it("serve a transaction's manager that is used from outside its callback", async () => {
      const [handed, finished] = [gate<never>(), gate()];
      const transaction = db.ds.transaction((manager) => (handed.open(manager as never), finished.opened));
      const manager = (await handed.opened) as typeof db.manager;
      const { id } = await manager.getRepository(Task).save({ name: 'a' });
      await update(manager).set({ n: 1 }).execute();
      expect(await historyOf(manager, Task).stateAt(id, FUTURE)).to.include({ n: 1 });
      finished.open();
      await transaction;
    });

    if (db.family === 'mysql') {
      it('refuse to write on after a deadlock whose error was caught', async () => {
        const [a, b] = await db.manager.save(Plain, [{ name: 'a' }, { name: 'b' }]);
        const gates = [gate(), gate()];
        const cross = (first, second, index) =>
          db.ds.transaction(async (manager) => {
            await manager.update(Plain, first.id, { n: 1 });
            gates[index].open();
            await gates[1 - index].opened;
            await manager.update(Plain, second.id, { n: 1 }).catch(() => undefined);
            await manager.insert(Task, { name: `t${index}` });
          });
        const outcomes = await Promise.allSettled([cross(a, b, 0), cross(b, a, 1)]);
        expect(outcomes.map((outcome) => outcome['reason']?.code)).to.have.members([undefined, 'TRANSACTION_ABORTED']);
        expect(await db.manager.count(Task)).to.equal(1);
      });
    }

    if (db.family !== 'sqlite') {
      it('lock and read on the primary under replication', async () => {
        const replica = await db.fresh();
        const { type, ...master } = db.connection;
        const ds = await db.join({
          type,
          replication: { master, slaves: [{ ...master, database: replica.options.database }] },
          subscribers: [RowkitSubscriber],
        });
        const { id } = await ds.manager.save(Task, { name: 'a' });
        await ds.manager.update(Task, id, { n: 1 });
        expect(await ds.manager.count(Task)).to.equal(0);
        expect(await historyOf(ds, Task).stateAt(id, FUTURE)).to.include({ n: 1 });
      });
    }
  });
});
