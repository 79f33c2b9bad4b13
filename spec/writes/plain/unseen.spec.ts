import { expect } from 'chai';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { AfterColumnChange, FsColumn, RowEvent, RowkitSubscriber, type StoredFile, Tracked } from 'typeorm-rowkit';
import { failure, gate, itUnderOrm, onEachDatabase, pause, refused, times } from '../../support/database';
import { bytes, contentsIn } from '../../support/files';
import { line, scratch } from '../../support/servers';

let root: string;
let hook: (context) => unknown;

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event)
class Doc {
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) n: number;
  @Column('int', { nullable: true, unique: true }) code: number;
  @FsColumn({ path: () => root, nullable: true }) file: StoredFile;

  @AfterColumnChange('n') changed(_from, _to, context) {
    return hook(context);
  }
}

@Entity()
class Log {
  @PrimaryColumn('int') id: number;
}

@Entity()
@Tracked(() => Event, { defaults: async (_event, _values, _row, { manager }) => ({ actor: await manager.count(Log) }) })
class Signed {
  @PrimaryColumn('int') id: number;
}

onEachDatabase('a transaction of ours', [Event, Doc, Log, Signed], (db) => {
  const impatient = (options = {}) =>
    db.join({ subscribers: [RowkitSubscriber.with({ idleTimeout: 100 })], ...options });
  beforeEach(async () => {
    [root, hook] = [scratch(), () => undefined];
    await db.manager.insert(Doc, [{ id: 1 }, { id: 2 }]);
  });

  it('is not announced to listeners, unless it was asked for or a hook has written in it', async () => {
    const ds = await db.join();
    const heard = [];
    ds.subscribers.push({
      afterTransactionCommit: () => void heard.push('commit'),
      afterUpdate: ({ queryRunner }) => void heard.push(queryRunner.isTransactionActive),
    });
    await ds.manager.update(Doc, 1, { n: 1 });
    await ds.manager.save(Doc, { id: 1, n: 2 }, { transaction: false });
    await ds.createQueryBuilder().update(Doc).set({ n: 3 }).whereInIds(1).useTransaction(true).execute();
    hook = ({ manager }) => manager.insert(Log, { id: 1 });
    await ds.manager.update(Doc, 1, { n: 4 });
    expect(heard).to.deep.equal([false, false, true, 'commit', 'commit', false]);
  });

  it('is not open while the listeners of a save without a transaction run', async () => {
    const ds = await db.join();
    const open = [];
    const note = ({ queryRunner }) => void open.push(queryRunner.isTransactionActive);
    ds.subscribers.push({ beforeInsert: note, afterInsert: note });
    await ds.manager.save(Doc, [{ id: 3 }, { id: 4 }], { transaction: false, chunk: 1 });
    expect(open).to.deep.equal([false, false, false, false]);
    await db.expectAgreement(Doc);
  });

  if (db.family === 'postgres' && line === '1') {
    it("does not take the DataSource's isolation level", async () => {
      const ds = await db.join({ isolationLevel: 'REPEATABLE READ' });
      await Promise.all(times(10, () => ds.manager.increment(Doc, { id: 1 }, 'n', 1)));
      expect(await ds.manager.findOneBy(Doc, { id: 1 })).to.include({ n: 10 });
    });
  }

  it("takes in no other caller's raw query, and shows it nothing that is rolled back", async () => {
    const [entered, left] = [gate(), gate()];
    hook = () => (entered.open(), left.opened.then(() => Promise.reject(new Error('No.'))));
    const failing = failure(db.manager.update(Doc, 1, { n: 1 }));
    await entered.opened;
    const others = Promise.all([
      db.ds.query('INSERT INTO log VALUES (1)'),
      db.ds.query('SELECT n FROM doc WHERE id = 1'),
    ]);
    await pause(20);
    left.open();
    await failing;
    expect([(await others)[1], await db.manager.count(Log)]).to.deep.equal([[{ n: 0 }], 1]);
  });

  it('is a savepoint in one that a raw BEGIN opened, whose end files follow', async () => {
    const runner = db.ds.createQueryRunner();
    for (const [text, end] of [
      ['kept', 'COMMIT'],
      ['lost', 'ROLLBACK'],
    ]) {
      await runner.query('BEGIN');
      await runner.manager.update(Doc, 1, { file: bytes(text) });
      await runner.query(end);
    }
    await runner.release();
    expect([contentsIn(root), await db.names(Doc, 1)]).to.deep.equal([['kept'], ['insert', 'update']]);
  });

  it('hands out the real manager', () =>
    db.ds.transaction(async (manager) => {
      expect(manager.getRepository(Doc).manager).to.equal(manager).and.equal(manager.queryRunner.manager);
    }));

  it('lets nested transactions side by side take turns', async () => {
    const nested = (manager, id: number) =>
      manager.transaction(async (inner) => {
        await inner.insert(Doc, { id, file: bytes(`${id}`) });
        if (id === 4) throw new Error('No.');
      });
    await db.ds.transaction((manager) => Promise.allSettled([3, 4, 5].map((id) => nested(manager, id))));
    expect([await db.manager.count(Doc), contentsIn(root)]).to.deep.equal([4, ['3', '5']]);
  });

  if (db.family === 'sqlite') {
    it('makes a caller give up once the holder has been idle, and not while it works', async () => {
      const ds = await impatient();
      const asked = gate();
      const worker = asked.opened.then(() => ds.manager.insert(Log, { id: 1 }));
      await refused(
        ds.transaction(() => (asked.open(), worker)),
        'CONNECTION_BUSY',
        'idleTimeout',
      );
      expect(await ds.manager.count(Log)).to.equal(0);

      const patient = await db.join({ subscribers: [RowkitSubscriber.with({ idleTimeout: 1500 })] });
      const busy = patient.transaction(async (manager) => {
        for (let round = 0; round < 20; round++) await pause(100).then(() => manager.count(Log));
      });
      await Promise.all([busy, patient.manager.insert(Log, { id: 2 })]);
    });
    return;
  }

  it('gives defaults its manager, so that a full pool does not matter', async () => {
    await (await db.join({ poolSize: 1 })).manager.insert(Signed, { id: 1 });
    expect((await db.history(Signed).events(1))[0].actor).to.equal('0');
  });

  it('is undone when a hook waits for a full pool', async () => {
    const ds = await impatient({ poolSize: 1 });
    let late;
    hook = () => (late = ds.manager.count(Log));
    await refused(ds.manager.update(Doc, 1, { n: 1 }), 'CONNECTION_BUSY', 'pool');
    await late;
    expect(await ds.manager.countBy(Doc, { n: 0 })).to.equal(2);
  });

  it('lets afterCommit use a full pool after a hand-driven commit', async () => {
    const ds = await db.join({ poolSize: 1 });
    const counted = gate<number>();
    hook = ({ afterCommit }) => afterCommit(async () => counted.open(await ds.manager.countBy(Doc, { n: 1 })));
    const runner = ds.createQueryRunner();
    await runner.startTransaction();
    await runner.manager.update(Doc, 1, { n: 1 });
    await runner.commitTransaction();
    await runner.release();
    expect(await counted.opened).to.equal(1);
  });

  if (db.family === 'mysql') {
    it('fails on a conversion that a read would only warn of', async () => {
      const update = (values, where) => db.manager.createQueryBuilder().update(Doc).set(values).where(where).execute();
      for (const values of [{ code: 1 }, { n: 1 }])
        expect((await failure(update(values, `'a' + id = 1`))).errno).to.equal(1292);
      expect((await failure(update({ n: () => 'id / (id - 1)' }, 'id = 1'))).errno).to.equal(1365);
    });

    it('is a savepoint where autocommit is off', async () => {
      const runner = (await db.join({ poolSize: 1 })).createQueryRunner();
      await runner.query('SET autocommit = 0');
      await runner.manager.update(Doc, 1, { n: 1 });
      await runner.query('ROLLBACK');
      await runner.release();
      expect(await db.names(Doc, 1)).to.deep.equal(['insert']);
    });

    it('passes sql_safe_updates where no row matches', async () => {
      const ds = await db.join({ poolSize: 1 });
      await ds.query('SET SESSION sql_safe_updates = 1');
      expect([
        (await ds.manager.delete(Doc, 9)).affected,
        (await ds.manager.update(Doc, 9, { n: 1 })).affected,
      ]).to.deep.equal([0, 0]);
    });
  }

  if (db.family === 'postgres') {
    it('takes the lock for a changed unique column at once', async () => {
      await db.sql('CREATE TABLE child (id int REFERENCES doc)');
      let renaming;
      await db.ds.transaction(async (manager) => {
        await manager.query('INSERT INTO child VALUES (1)');
        renaming = db.manager.update(Doc, 1, { code: 7 });
        while (
          (
            await db.sql(
              `SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`,
            )
          ).length === 0
        )
          await pause();
        await manager.update(Doc, 1, { n: 1 });
      });
      await renaming;
      await db.sql('DROP TABLE child');
      expect(await db.manager.findOneBy(Doc, { id: 1 })).to.include({ n: 1, code: 7 });
    });

    itUnderOrm('upserts a new row to which a trigger adds a child', async () => {
      await db.sql(`CREATE TABLE child (id int REFERENCES doc ON DELETE CASCADE);
        CREATE FUNCTION adopt() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO child VALUES (NEW.id); RETURN NULL; END';
        CREATE TRIGGER adopt AFTER INSERT ON doc FOR EACH ROW EXECUTE FUNCTION adopt()`);
      await db.manager.upsert(Doc, { id: 3, n: 1 }, ['id']);
      await db.sql('DROP FUNCTION adopt CASCADE; DROP TABLE child');
      expect(await db.names(Doc, 3)).to.deep.equal(['insert']);
    });
  }
});
