import { expect } from 'chai';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { AfterColumnChange, FsColumn, RowEvent, type StoredFile, Tracked } from 'typeorm-rowkit';
import { onEachDatabase, refused, rolledBack } from '../support/database';
import { bytes, contentsIn } from '../support/files';
import { scratch } from '../support/servers';

let root: string;
let announced: number[];

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event)
class Doc {
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) n: number;
  @FsColumn({ path: () => root, nullable: true }) file: StoredFile;

  @AfterColumnChange('n') changed(_from, to, { afterCommit }) {
    afterCommit(() => announced.push(to));
  }
}

onEachDatabase('transaction control in raw SQL', [Event, Doc], (db) => {
  const replace = (manager, id, n) => manager.update(Doc, id, { n, file: bytes(`v${n}`) });
  const expectFiles = async (...texts) => {
    const docs = await db.manager.find(Doc, { order: { id: 'ASC' } });
    expect([await Promise.all(docs.map(({ file }) => file.text())), contentsIn(root)]).to.deep.equal([
      texts,
      texts.toSorted(),
    ]);
    await db.expectAgreement(Doc);
  };
  const onRunner = async (work) => {
    const runner = db.ds.createQueryRunner();
    await work(runner.manager).finally(() => runner.release());
  };
  beforeEach(async () => {
    [root, announced] = [scratch(), []];
    await db.manager.insert(Doc, [
      { id: 1, file: bytes('a') },
      { id: 2, file: bytes('b') },
    ]);
  });

  it('takes files and callbacks back to a savepoint, as often as it is rolled back to', async () => {
    await db.ds.transaction(async (manager) => {
      await replace(manager, 1, 1);
      await manager.query(db.quoted('SAVEPOINT "my step"'));
      await manager.delete(Doc, 1);
      await manager.query('SAVEPOINT inner_step');
      await replace(manager, 2, 2);
      await manager.query('RELEASE SAVEPOINT inner_step');
      await manager.query(db.quoted('ROLLBACK TO SAVEPOINT "my step"'));
      await replace(manager, 2, 3);
      await manager.query(db.quoted('rollback to "my step"; -- again'));
    });
    await expectFiles('v1', 'b');
    expect(announced).to.deep.equal([1]);
  });

  it("follows a COMMIT and a ROLLBACK inside TypeORM's transaction, and the writes after them", async () => {
    await rolledBack(db.ds, async (manager) => {
      await manager.delete(Doc, 1);
      await manager.query('ROLLBACK');
      await replace(manager, 1, 1);
      await manager.query('BEGIN');
      await replace(manager, 2, 2);
      await manager.query('COMMIT');
      await manager.query('BEGIN');
      await replace(manager, 2, 3);
    });
    await expectFiles('v1', 'v2');
    expect(announced).to.deep.equal([1, 2]);
  });

  const spellings = {
    postgres: [['BEGIN'], ['ABORT'], ['END']],
    sqlite: [['SAVEPOINT whole'], ['ROLLBACK'], ['RELEASE whole']],
    mysql: [["XA START 'ID'"], ["XA END 'ID'", "XA ROLLBACK 'ID'"], ["XA END 'ID'", "XA COMMIT 'ID' ONE PHASE"]],
  };
  it("knows the database's other ways to begin and end one", async () => {
    const [begin, rollback, commit] = spellings[db.family];
    await onRunner(async (manager) => {
      const run = async (statements) => {
        for (const sql of statements) await manager.query(sql.replace('ID', db.connection.database));
      };
      await run(begin);
      await manager.delete(Doc, 1);
      await run([...rollback, ...begin]);
      await replace(manager, 2, 2);
      await run(commit);
    });
    await expectFiles('a', 'v2');
    expect(announced).to.deep.equal([2]);
  });

  it('keeps a write inside a BEGIN that went through the pool', async () => {
    const ds = await db.join({ poolSize: 1 });
    await ds.query('BEGIN');
    await ds.manager.insert(Doc, { id: 3 });
    if (db.family !== 'sqlite') await refused(replace(ds.manager, 1, 1), 'UNSUPPORTED_WRITE', 'BEGIN');
    await ds.query('ROLLBACK');
    await replace(ds.manager, 2, 2);
    await expectFiles('a', 'v2');
  });

  if (db.family === 'postgres') {
    it('keeps the files where a COMMIT commits nothing', () =>
      onRunner(async (manager) => {
        const spoilers = [
          'SELECT 1 / 0',
          'CREATE TEMP TABLE once (n int UNIQUE DEFERRABLE INITIALLY DEFERRED); INSERT INTO once VALUES (1), (1)',
        ];
        for (const spoiler of spoilers) {
          await manager.query('BEGIN');
          await manager.delete(Doc, 1);
          await replace(manager, 2, 2);
          for (const sql of [spoiler, 'COMMIT', 'BEGIN', 'COMMIT']) await manager.query(sql).catch(() => undefined);
          await expectFiles('a', 'b');
        }
        expect(announced).to.deep.equal([]);
      }));
  }

  if (db.family === 'mysql') {
    const implicit = {
      'a second BEGIN': ['BEGIN', (manager) => manager.query('BEGIN')],
      "TypeORM's own transaction": ['BEGIN', (manager) => rolledBack(manager, () => manager.count(Doc))],
      'a definition': ['BEGIN', (manager) => manager.query('DROP TABLE IF EXISTS nothing')],
      'autocommit that is turned on again': ['SET autocommit = 0', (manager) => manager.query('SET autocommit = 1')],
    } as const;
    for (const [name, [begin, commit]] of Object.entries(implicit)) {
      it(`follows the commit by ${name}`, () =>
        onRunner(async (manager) => {
          await manager.query(begin);
          await replace(manager, 1, 1);
          await commit(manager);
          await manager.query('ROLLBACK');
          await expectFiles('v1', 'b');
          expect(announced).to.deep.equal([1]);
        }));
    }

    it('does not let go of the locks of LOCK TABLES', () =>
      onRunner(async (manager) => {
        await manager.query('LOCK TABLES doc WRITE');
        await refused(replace(manager, 1, 1), 'UNSUPPORTED_WRITE', 'LOCK TABLES').finally(() =>
          manager.query('UNLOCK TABLES'),
        );
        await manager.query('SET autocommit = 0');
        await manager.query('LOCK TABLES doc WRITE, event WRITE');
        await replace(manager, 2, 2);
        for (const sql of ['COMMIT', 'UNLOCK TABLES', 'SET autocommit = 1']) await manager.query(sql);
        await expectFiles('a', 'v2');
      }));
  }
});
