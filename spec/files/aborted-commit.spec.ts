import { expect } from 'chai';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { DiskStorage, FsColumn, onColumnChange, StoredFile } from 'typeorm-rowkit';
import { failure, onEachDatabase, pause, times } from '../support/database';
import { bytes, contentsIn } from '../support/files';
import { scratch } from '../support/servers';

let root: string;
let announced: number;

@Entity()
class Album {
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) n: number;
  @FsColumn({ path: () => root, nullable: true }) cover: StoredFile;
  // A key that the library did not generate is searched for before its file is removed.
  @FsColumn({ path: () => root, nullable: true, fileName: () => 'booklet.txt' }) booklet: StoredFile;
}
onColumnChange(Album).after('cover', (_from, _to, { afterCommit }) => afterCommit(() => announced++));

onEachDatabase('files of a transaction that meets trouble as it commits', [Album], (db) => {
  const change = (manager) => manager.update(Album, 1, { n: 1, cover: bytes('new'), booklet: null });
  const outcome = async () => [(await db.manager.findOneBy(Album, { id: 1 })).n, contentsIn(root), announced];
  const [untouched, changed] = [
    [0, ['booklet', 'old'], 0],
    [1, ['new'], 1],
  ];
  beforeEach(async () => {
    root = scratch();
    await db.manager.insert(Album, { id: 1, cover: bytes('old'), booklet: bytes('booklet') });
    announced = 0;
  });

  const listening = async (beforeTransactionCommit) => {
    const [ds, once] = [await db.join(), [beforeTransactionCommit]];
    ds.subscribers.push({ beforeTransactionCommit: ({ queryRunner }) => once.pop()?.(queryRunner) });
    return ds;
  };
  const listeners = {
    'does nothing': [() => undefined, changed],
    'catches a failed statement': [
      (runner) => failure(runner.query('SELECT * FROM missing')),
      db.family === 'postgres' ? untouched : changed,
    ],
    throws: [() => Promise.reject(new Error('No.')), untouched],
    'rolls back': [(runner) => runner.rollbackTransaction(), untouched],
    'rolls back in SQL': [(runner) => runner.query('ROLLBACK'), untouched],
    commits: [(runner) => runner.commitTransaction(), changed],
    'commits in SQL, and throws': [
      (runner) => runner.query('COMMIT').then(() => Promise.reject(new Error('No.'))),
      changed,
    ],
  };
  for (const [title, [listener, expected]] of Object.entries(listeners)) {
    it(`follow the row where beforeTransactionCommit ${title}`, async () => {
      await Promise.allSettled([(await listening(listener)).transaction(change)]);
      expect(await outcome()).to.deep.equal(expected);
    });
  }

  it('are not yet replaced during beforeTransactionCommit', async () => {
    const { cover } = await db.manager.findOneBy(Album, { id: 1 });
    let seen: string;
    await (await listening(async () => (seen = await cover.text()))).transaction(change);
    expect([seen, await cover.text()]).to.deep.equal(['old', 'new']);
  });

  /** Runs `work` once, as the next replacement is put in place. */
  const { copy } = DiskStorage.prototype;
  const duringSwap = (work) =>
    (DiskStorage.prototype.copy = async function (from, to) {
      DiskStorage.prototype.copy = copy;
      await work();
      return copy.call(this, from, to);
    });
  afterEach(() => (DiskStorage.prototype.copy = copy));

  if (db.family === 'postgres') {
    it('follow the row where a statement that nobody awaits fails just before COMMIT', async () => {
      await db.ds.transaction(async (manager) => {
        await change(manager);
        duringSwap(() => failure(manager.query('SELECT 1 / 0')));
      });
      expect(await outcome()).to.deep.equal(untouched);
    });

    it('are searched for on the path that the transaction had before beforeTransactionCommit', async () => {
      const { booklet } = await db.manager.findOneBy(Album, { id: 1 });
      await db.sql(`CREATE SCHEMA shop; CREATE TABLE shop.album (LIKE album INCLUDING ALL); UPDATE album SET booklet = NULL;
        INSERT INTO shop.album (id, booklet) VALUES (1, '${booklet.key}'), (2, '${booklet.key}')`);
      const ds = await listening((runner) => runner.query('RESET search_path'));
      await ds.transaction((manager) =>
        manager.query('SET LOCAL search_path = shop').then(() => manager.delete(Album, 1)),
      );
      await db.sql('DROP SCHEMA shop CASCADE');
      expect(await booklet.text()).to.equal('booklet');
    });
  }

  if (db.family !== 'mysql') return;

  /** Commits while another transaction, which holds many rows, waits for the changed one. */
  async function commitAgainstRival(level, last?) {
    await db.manager.insert(
      Album,
      times(30, (index) => ({ id: index + 2 })),
    );
    const rival = db.ds.createQueryRunner();
    const [{ id }] = await rival.query('SELECT CONNECTION_ID() AS id');
    const isWaiting = `SELECT 1 FROM information_schema.processlist WHERE id = ${id} AND info LIKE '%id = 1'`;
    let waiting;
    try {
      await db.ds.transaction(level, async (manager) => {
        await change(manager);
        await rival.startTransaction();
        await rival.query('UPDATE album SET n = 5 WHERE id > 1');
        waiting = rival.query('UPDATE album SET n = n WHERE id = 1');
        while ((await db.sql(isWaiting)).length === 0) await pause();
        last?.(manager);
      });
    } finally {
      await waiting;
      await rival.rollbackTransaction();
      await rival.release();
    }
  }

  it('add no deadlock by their search for other rows', async () => {
    await commitAgainstRival('REPEATABLE READ');
    expect(await outcome()).to.deep.equal(changed);
  });

  it('fail the commit where that search must lock, and loses a deadlock', async () => {
    expect(await failure(commitAgainstRival('SERIALIZABLE'))).to.include({ code: 'ER_LOCK_DEADLOCK' });
    expect(await outcome()).to.deep.equal(untouched);
  });

  it('follow the row where a statement that nobody awaits loses a deadlock just before COMMIT', async () => {
    await commitAgainstRival('REPEATABLE READ', (manager) =>
      duringSwap(() => failure(manager.query('UPDATE album SET n = 6 WHERE id = 2'))),
    );
    expect(await outcome()).to.deep.equal(untouched);
  });
});
