import { expect } from 'chai';
import { Column, Entity, PrimaryColumn, VersionColumn } from 'typeorm';
import { FsColumn, RowEvent, type StoredFile, Tracked } from 'typeorm-rowkit';
import { onEachDatabase } from '../../support/database';
import { bytes, contentsIn } from '../../support/files';
import { scratch } from '../../support/servers';

let root: string;

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event, { defaults: async (_event, _values, row) => ({ context: { text: await row.file?.text() } }) })
class Doc {
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) n: number;
  @FsColumn({ path: () => root, nullable: true }) file: StoredFile;
}

@Entity()
@Tracked(() => Event)
class Price {
  @PrimaryColumn('decimal', { transformer: { to: (value) => value, from: parseFloat } }) amount: number;
  @Column('int') n: number;
  @VersionColumn({ type: 'int', default: 1 }) version: number;
}

onEachDatabase('the step that publishes a write', [Event, Doc, Price], (db) => {
  beforeEach(() => (root = scratch()));

  it('shows observers the new bytes of a replaced file', async () => {
    await db.manager.insert(Doc, { id: 1, file: bytes('old') });
    await db.manager.update(Doc, 1, { file: bytes('new') });
    expect((await db.history(Doc).events(1)).map(({ context }) => context.text)).to.deep.equal(['old', 'new']);
  });

  if (db.family === 'postgres') {
    it('reloads the version of a row whose key is stored in another spelling', async () => {
      await db.sql('INSERT INTO price (amount, n) VALUES (1.50, 0)');
      const [price] = await db.manager.find(Price);
      expect(await db.manager.save(Object.assign(price, { n: 1 }))).to.include({ version: 2 });
    });
  }

  if (db.family !== 'mysql') {
    it('keeps the file of a row whose change of key a trigger skips', async () => {
      const ds = await db.fresh();
      await ds.manager.insert(Doc, { id: 1, file: bytes('old') });
      await ds.query(
        db.family === 'sqlite'
          ? 'CREATE TRIGGER frozen BEFORE UPDATE ON doc BEGIN SELECT RAISE(IGNORE); END'
          : `CREATE OR REPLACE FUNCTION skip() RETURNS trigger AS 'BEGIN RETURN NULL; END' LANGUAGE plpgsql;
             CREATE TRIGGER frozen BEFORE UPDATE ON doc FOR EACH ROW EXECUTE FUNCTION skip()`,
      );
      await ds.manager.update(Doc, 1, { id: 2, file: bytes('new') });
      expect([await ds.manager.countBy(Doc, { id: 1 }), contentsIn(root)]).to.deep.equal([1, ['old']]);
    });
  }
});
