import { expect } from 'chai';
import { Column, Entity, JoinColumn, ManyToOne, PrimaryColumn } from 'typeorm';
import {
  AfterColumnChange,
  FsColumn,
  historyOf,
  MemoryStorage,
  RowEvent,
  type StoredFile,
  Tracked,
  undoTransaction,
} from 'typeorm-rowkit';
import { failure, itUnderOrm, onEachDatabase, refused } from '../../support/database';
import { bytes } from '../../support/files';
import { line } from '../../support/servers';
import { warningsOf } from '../../support/warnings';

@Entity()
class Event extends RowEvent {}

@Entity({ synchronize: false })
@Tracked(() => Event, { capture: 'orm' })
class Item {
  @PrimaryColumn('varchar') id: string;
  @Column('int') tenant: number;
  @Column('int') free: number;
  @Column('int') hooked: number;

  @AfterColumnChange('hooked') changed() {
    return undefined;
  }
}

@Entity()
@Tracked(() => Event)
class Folder {
  @PrimaryColumn('int') id: number;
  @PrimaryColumn('int') tenant: number;
  @Column('int', { default: 0 }) n: number;
  @Column('int', { nullable: true }) parentId: number;
  @ManyToOne(() => Folder, { onUpdate: 'CASCADE' })
  @JoinColumn([
    { name: 'parentId', referencedColumnName: 'id' },
    { name: 'tenant', referencedColumnName: 'tenant' },
  ])
  parent: Folder;
}

@Entity({ engine: 'MyISAM' })
@Tracked(() => Event)
class Scan {
  @PrimaryColumn('int') id: number;
  @FsColumn({ storage: new MemoryStorage(), nullable: true }) file: StoredFile;
}

onEachDatabase('a table that is not as its entity says', [], (db) => {
  const items = async (key: string, rows: string, id = 'varchar(20)') => {
    const ds = await db.fresh({ entities: [Event, Item] });
    await ds.query(
      `CREATE TABLE item (id ${id}, tenant int, free int DEFAULT 0, hooked int DEFAULT 0, PRIMARY KEY (${key}))`,
    );
    await ds.query(`INSERT INTO item (id, tenant) VALUES ${rows}`);
    return ds;
  };
  const tenants = async (ds, where = '1 = 1') =>
    (await ds.query(`SELECT tenant FROM item WHERE ${where} ORDER BY tenant`)).map(({ tenant }) => tenant);

  it('never has a row written that only shares its declared key with the one meant', async () => {
    const ds = await items('tenant, id', "('a', 1), ('a', 2)");
    await refused(ds.manager.update(Item, { tenant: 1 }, { hooked: 1 }), 'UNSUPPORTED_WRITE', 'same key');
    // MySQL tests the caller's condition again.
    if (db.family !== 'mysql') {
      await refused(ds.manager.update(Item, { tenant: 1 }, { free: 1 }), 'UNSUPPORTED_WRITE', 'same key');
      await refused(ds.manager.delete(Item, { tenant: 1 }), 'UNSUPPORTED_WRITE', 'same key');
    }
    expect([await tenants(ds, 'free + hooked = 0'), await ds.manager.count(Event)]).to.deep.equal([[1, 2], 0]);
  });

  it('is not cleared while a table that no entity maps refers to it', async () => {
    const ds = await items('id', "('a', 1)");
    await ds.query('CREATE TABLE part (item varchar(20), FOREIGN KEY (item) REFERENCES item (id) ON DELETE CASCADE)');
    await ds.query("INSERT INTO part VALUES ('a')");
    if (db.family !== 'sqlite') {
      await refused(ds.manager.clear(Item), 'UNSUPPORTED_WRITE', 'part');
      expect(await ds.query('SELECT * FROM part')).to.have.length(1);
    }
    if (db.family === 'mysql' || (db.family === 'postgres' && line !== '1')) await ds.query('DELETE FROM part');
    await ds.manager.clear(Item, { cascade: db.family === 'postgres' });
    expect([await ds.query('SELECT * FROM part'), await tenants(ds), await ds.manager.count(Event)]).to.deep.equal([
      [],
      [],
      1,
    ]);
  });

  if (db.family === 'sqlite') {
    it('is written by keys that are bytes in a text column, and refuses those that cannot be read', async () => {
      const ds = await items('id', "(x'00ff', 1), (x'01ff', 1), ('a', 1), (NULL, 2), (CAST(x'61e9' AS text), 3)");
      expect((await ds.manager.update(Item, { tenant: 1 }, { free: 1 })).affected).to.equal(3);
      for (const tenant of [2, 3]) {
        for (const values of [{ free: 1 }, { hooked: 1 }])
          await refused(ds.manager.update(Item, { tenant }, values), 'UNSUPPORTED_WRITE', 'key');
      }
    });
  }

  if (db.family !== 'mysql') {
    itUnderOrm('has all of an update in the rows whose keys its own cascade moves', async () => {
      const ds = await db.fresh({ entities: [Event, Folder] });
      await ds.manager.insert(
        Folder,
        [null, 1, 2].map((parentId, index) => ({ id: index + 1, tenant: 1, parentId })),
      );
      await refused(
        ds.manager.update(Folder, { tenant: 1 }, { tenant: () => 'tenant + 1', n: 9 }),
        'UNSUPPORTED_WRITE',
        'cascades',
      );
      expect((await ds.manager.update(Folder, { tenant: 1 }, { tenant: 2, n: 9 })).affected).to.equal(3);
      expect(await ds.manager.countBy(Folder, { tenant: 2, n: 9 })).to.equal(3);
      expect((await historyOf(ds, Folder).verify()).findings).to.deep.equal([]);
    });
  }

  if (db.family === 'mysql') {
    it('keeps the files of rows that no rollback removes, and refuses a dry run', async () => {
      const ds = await db.fresh({ entities: [Event, Scan] });
      await failure(
        ds.manager.insert(
          Scan,
          ['a', 'b'].map((text) => ({ id: 1, file: bytes(text) })),
        ),
      );
      expect(await (await ds.manager.findOneBy(Scan, { id: 1 })).file.text()).to.equal('a');
      await ds.manager.insert(Scan, { id: 2 });
      const [{ transactionId }] = await historyOf(ds, Scan).events(2);
      await refused(undoTransaction(ds, transactionId, { dryRun: true }), 'UNSUPPORTED_WRITE', 'InnoDB');
      expect(await ds.manager.count(Scan)).to.equal(2);
    });

    it('is not scanned without end where a key does not compare as it was read', async () => {
      await items('id', "('a\u{1F600}', 1), ('b', 1)", 'varchar(20) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin').then(
        async ({ options }) => {
          let ds;
          const [warning] = await warningsOf(
            async () => (ds = await db.join({ ...options, charset: 'utf8', dropSchema: false, synchronize: false })),
          );
          expect(warning).to.include('utf8mb4');
          await refused(historyOf(ds, Item).verify({ batchSize: 1 }), 'UNSUPPORTED_WRITE', 'batchSize');
          await refused(ds.manager.delete(Item, { tenant: 1 }), 'UNSUPPORTED_WRITE', 'character set');
        },
      );
    });
  }
});
