import { expect } from 'chai';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { historyOf, Tracked, triggerSql } from 'typeorm-rowkit';
import { itUnderOrm, refused, times } from '../../support/database';
import { line } from '../../support/servers';
import { Event, Fields, Task, withTasks } from '../../fixtures/tasks';

withTasks('forms of statement', (db, { tasks, update, updated }) => {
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
    for (const sql of (await triggerSql(ds)).up) await ds.query(sql);
    for (const n of [1, 2]) await ds.manager.upsert(Legacy, { id: 1, flag: false, n }, ['id', 'flag']);
    await ds.manager.update(Legacy, { id: 1 }, { n: 3 });
    expect((await historyOf(ds, Legacy).events([1, false])).map(({ details }) => details.n)).to.deep.equal([1, 2, 3]);
  });

  it('write the values that an update inherits', async () => {
    const [{ id }] = await tasks(1);
    await db.manager.update(Task, { n: 0 }, Object.assign(Object.create({ body: 'inherited' }), { n: 1 }));
    await update()
      .set(Object.create({ n: 2 }))
      .execute();
    expect(await db.manager.findOneBy(Task, { id })).to.include({ body: 'inherited', n: 2 });
    expect(await updated()).to.equal(2);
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

  itUnderOrm('record what a trigger does to the same row', async function () {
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

  itUnderOrm('refuse a write to the table under another name', async () => {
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
    itUnderOrm('refuse a write inside a CTE, and a CTE that writes', async () => {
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

    itUnderOrm('leave alone a row that starts to match after the locking read', async () => {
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
});
