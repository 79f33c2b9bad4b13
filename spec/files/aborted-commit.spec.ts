import { expect } from 'chai';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { FsColumn, onColumnChange, StoredFile } from 'typeorm-rowkit';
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

  it('follow the row where beforeTransactionCommit catches a failed statement', async () => {
    const ds = await db.join();
    ds.subscribers.push({
      beforeTransactionCommit: ({ manager }) => failure(manager.query('SELECT * FROM missing')),
    });
    await ds.transaction(change);
    expect(await outcome()).to.deep.equal(db.family === 'postgres' ? untouched : changed);
  });

  it('are not yet replaced during beforeTransactionCommit, and stay for a row that it gives the key', async () => {
    const { cover, booklet } = await db.manager.findOneBy(Album, { id: 1 });
    const ds = await db.join();
    let seen: string;
    ds.subscribers.push({
      async beforeTransactionCommit({ manager }) {
        seen = await cover.text();
        await manager.query(`INSERT INTO album (id, booklet) VALUES (2, '${booklet.key}')`);
      },
    });
    await ds.transaction(change);
    expect([seen, contentsIn(root)]).to.deep.equal(['old', ['booklet', 'new']]);
  });

  if (db.family !== 'mysql') return;

  /** Commits while another transaction, which holds many rows, waits for the changed one. */
  async function commitAgainstRival(level) {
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
});
