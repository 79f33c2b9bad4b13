import { expect } from 'chai';
import { Column, Entity, ManyToOne, PrimaryColumn } from 'typeorm';
import { FsColumn, historyOf, RowEvent, type StoredFile, sweepFiles, Tracked, undoTransaction } from 'typeorm-rowkit';
import { onEachDatabase, refused, times } from '../support/database';
import { bytes, contentsIn } from '../support/files';
import { scratch } from '../support/servers';

let root: string;

@Entity()
class Event extends RowEvent {}

@Entity()
class Folder {
  @PrimaryColumn('int') id: number;
}

@Entity()
@Tracked(() => Event)
class Paper {
  @PrimaryColumn('int') id: number;
  @Column('varchar', { default: 'mine' }) tenant: string;
  @Column('int', { default: 0 }) n: number;
  @ManyToOne(() => Folder, { onDelete: 'CASCADE' }) folder: Folder;
  @FsColumn({ path: () => root, nullable: true }) scan: StoredFile;
}

const entities = [Event, Folder, Paper];

onEachDatabase(
  'rows that row-level security hides',
  entities,
  (db) => {
    let guest;
    before(() =>
      db.sql(`ALTER TABLE paper ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON paper USING (tenant = 'mine')`),
    );
    beforeEach(async () => {
      root = scratch();
      await db.manager.insert(Folder, [{ id: 1 }, { id: 2 }]);
      await db.manager.insert(Paper, [
        { id: 1, folder: { id: 1 }, scan: bytes('mine') },
        { id: 2, folder: { id: 2 }, tenant: 'theirs', scan: bytes('theirs') },
      ]);
      guest = await db.asGuest();
    });
    afterEach(() => db.expectAgreement(Paper));

    it('stop a sweep and a repair', async () => {
      await refused(sweepFiles(guest, { olderThan: 0, remove: true }), 'ROWS_HIDDEN', 'row-level security');
      await refused(historyOf(guest, Paper).verify({ repair: true }), 'ROWS_HIDDEN', 'row-level security');
      expect([contentsIn(root), await db.names(Paper, 2)]).to.deep.equal([['mine', 'theirs'], ['insert']]);
    });

    it('stop a cascade that reaches one, and no other', async () => {
      await refused(guest.manager.delete(Folder, 2), 'ROWS_HIDDEN', 'triggers');
      await guest.manager.delete(Folder, 1);
      expect([await db.manager.count(Paper), contentsIn(root)]).to.deep.equal([1, ['theirs']]);
    });

    it('are left alone by a write that names them', async () => {
      expect((await guest.manager.delete(Paper, 2)).affected).to.equal(0);
      await refused(guest.manager.clear(Paper), 'ROWS_HIDDEN');
      expect(contentsIn(root)).to.deep.equal(['mine', 'theirs']);
    });

    it('stop a prune, an erasure and an undo where they are events', async () => {
      const [{ transactionId }] = await db.history(Paper).events(1);
      await db.sql(`ALTER TABLE event ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON event USING ("rowId" = '1')`);
      const papers = historyOf(guest, Paper);
      for (const work of [
        () => papers.prune({ before: '2999-01-01' }),
        () => papers.erase(1),
        () => undoTransaction(guest, transactionId),
      ])
        await refused(work, 'ROWS_HIDDEN', 'Event');
      await db.sql('ALTER TABLE event DISABLE ROW LEVEL SECURITY');
    });

    it('are not reported as undone', async () => {
      const [{ transactionId }] = await db.history(Paper).events(2);
      await refused(undoTransaction(guest, transactionId), 'ROWS_HIDDEN');
      expect(await db.manager.count(Paper)).to.equal(2);
    });
  },
  ['postgres'],
);

onEachDatabase(
  'rows that a trigger skips or routes elsewhere',
  entities,
  (db) => {
    const skipping = (verb: string) =>
      db.sql(
        db.family === 'sqlite'
          ? `CREATE TRIGGER skip BEFORE ${verb} ON paper WHEN OLD.id = 1 BEGIN SELECT RAISE(IGNORE); END`
          : `CREATE OR REPLACE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
           CREATE TRIGGER skip BEFORE ${verb} ON paper FOR EACH ROW WHEN (OLD.id = 1) EXECUTE FUNCTION skip()`,
      );
    beforeEach(async () => {
      root = scratch();
      await db.manager.insert(
        Paper,
        times(5, (index) => ({ id: index + 1, scan: bytes(`${index + 1}`) })),
      );
    });
    afterEach(() => db.sql(db.family === 'sqlite' ? 'DROP TRIGGER skip' : 'DROP TRIGGER skip ON paper'));

    it('keep their file and get no event from an update', async () => {
      await skipping('UPDATE');
      await db.manager.save(
        Paper,
        times(5, (index) => ({ id: index + 1, n: index + 1 })),
      );
      await db.manager.update(Paper, [1, 2], { scan: bytes('new') });
      expect([await db.names(Paper, 1), contentsIn(root)]).to.deep.equal([['insert'], ['1', '3', '4', '5', 'new']]);
      await db.expectAgreement(Paper);
    });

    it('are not reported as reverted', async () => {
      await db.manager.update(Paper, 1, { n: 1 });
      await skipping('UPDATE');
      const [first] = await db.history(Paper).events(1);
      await refused(db.history(Paper).revert(1, first), 'UNDO_CONFLICT', 'skipped');
    });

    it('keep their file and get no event from a delete', async () => {
      await skipping('DELETE');
      await db.manager.delete(Paper, [1, 2]);
      expect([await db.names(Paper, 1), contentsIn(root)]).to.deep.equal([['insert'], ['1', '3', '4', '5']]);
      await db.expectAgreement(Paper);
    });

    if (db.family === 'postgres') {
      it('keep the file of an insert', async () => {
        await db.sql(`CREATE TABLE archive () INHERITS (paper);
        CREATE FUNCTION route() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO archive SELECT NEW.*; RETURN NULL; END';
        CREATE TRIGGER skip BEFORE INSERT ON paper FOR EACH ROW EXECUTE FUNCTION route()`);
        await db.manager.insert(Paper, { id: 9, scan: bytes('routed') });
        expect(await (await db.manager.findOneBy(Paper, { id: 9 })).scan.text()).to.equal('routed');
      });
    }
  },
  ['postgres', 'sqlite'],
);

onEachDatabase(
  'rows outside a snapshot',
  entities,
  (db) => {
    it('are not repaired away', async () => {
      await db.manager.insert(Paper, { id: 1 });
      await db.ds
        .transaction('REPEATABLE READ', async (manager) => {
          await manager.count(Paper);
          await db.manager.insert(Paper, { id: 2 });
          await db.manager.update(Paper, 1, { n: 1 });
          await historyOf(manager, Paper).verify({ repair: true });
        })
        .catch((error) => expect(error.code).to.be.oneOf(['ROWS_HIDDEN', '40001']));
      expect([await db.names(Paper, 1), await db.names(Paper, 2)]).to.deep.equal([['insert', 'update'], ['insert']]);
    });
  },
  ['postgres', 'mysql'],
);
