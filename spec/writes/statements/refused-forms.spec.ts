import { expect } from 'chai';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { BeforeColumnChange, FsColumn, MemoryStorage, RowEvent, type StoredFile, Tracked } from 'typeorm-rowkit';
import { itUnderOrm, onEachDatabase, refused } from '../../support/database';
import { line } from '../../support/servers';

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event)
class Doc {
  @PrimaryColumn('varchar', { length: 40, default: 'unnamed' }) code: string;
  @Column('int', { default: 0 }) n: number;
  @FsColumn({ storage: new MemoryStorage(), nullable: true }) file: StoredFile;

  @BeforeColumnChange('n') changing() {
    return undefined;
  }
}

onEachDatabase('a form that cannot be followed', [Event, Doc], (db) => {
  const insert = (columns?) => db.manager.createQueryBuilder().insert().into(Doc, columns);
  const select = (...columns) => db.manager.createQueryBuilder(Doc, 'd').select(columns);
  const unsupported = (builder, ...words) => refused(builder.execute(), 'UNSUPPORTED_WRITE', ...words);

  beforeEach(() => db.manager.insert(Doc, { code: 'a', n: 1 }));
  afterEach('and nothing has changed', async () => {
    expect(await db.sql('SELECT * FROM "doc"')).to.deep.equal([{ code: 'a', n: 1, file: null }]);
    expect(await db.manager.count(Event)).to.equal(1);
  });

  if (line === '1') {
    it('is refused: an insert from a SELECT into a file column', () =>
      unsupported(insert(['code', 'file']).valuesFromSelect(select("'b'", 'd.file')), 'Doc.file', 'copyRow()'));
  }

  if (line === '1' && db.server.type === 'mysql') {
    it('is refused: an insert from a SELECT whose keys cannot be known', () =>
      unsupported(insert(['n']).valuesFromSelect(select('d.n')), 'does not supply the primary key', 'values()'));

    it('is undone with WRITE_CONFLICT: an insert from a SELECT whose keys differ at each run', () =>
      refused(insert(['code']).valuesFromSelect(select('UUID()')).execute(), 'WRITE_CONFLICT', 'Doc', 'undone'));
  }

  if (db.server.type === 'mysql') {
    itUnderOrm('is refused: an insert whose key a trigger changes', async () => {
      await db.sql(`CREATE TRIGGER rekey BEFORE INSERT ON "doc" FOR EACH ROW SET NEW.code = 'other'`);
      await unsupported(insert().values({ code: 'b' }).updateEntity(false), 'not under the key').finally(() =>
        db.sql('DROP TRIGGER rekey'),
      );
    });
  }

  if (line !== '1') {
    it('is refused: native parameters', () =>
      unsupported(
        db.manager.createQueryBuilder().update(Doc).set({ n: 2 })['setNativeParameters']({ unused: 1 }),
        'setParameters()',
      ));
  }

  if (line !== '1' && db.family !== 'mysql') {
    const raw = (set) => insert().values({ code: 'a' })['onConflict'](`("code") DO UPDATE SET ${set}`);
    it('is refused: a raw conflict clause on a column with hooks', () => unsupported(raw('"n" = 5'), 'with hooks'));
    it('is refused: a raw conflict clause that sets a file', () => unsupported(raw(`"file" = 'x'`), 'Doc.file'));
  }

  if (line !== '0.3.20' && db.family === 'postgres') {
    it('is refused: overwriteCondition on a column with a before hook', () =>
      unsupported(
        insert()
          .values({ code: 'a', n: 2 })
          .orUpdate(['n'], ['code'], { overwriteCondition: { where: { n: 1 } } }),
        'overwriteCondition',
        'orIgnore()',
      ));
  }

  if (db.family === 'postgres') {
    it('is undone with WRITE_CONFLICT: an upsert whose row others keep inserting and deleting', async () => {
      const ds = await db.join();
      ds.subscribers.push({
        beforeQuery: ({ query }) =>
          query.startsWith('INSERT INTO "doc"') ? db.sql(`INSERT INTO "doc" ("code") VALUES ('b')`) : undefined,
        afterQuery: ({ query }) =>
          query.startsWith('ROLLBACK TO') ? db.sql(`DELETE FROM "doc" WHERE "code" = 'b'`) : undefined,
      });
      await refused(ds.manager.upsert(Doc, { code: 'b', n: 2 }, ['code']), 'WRITE_CONFLICT', 'Try it again');
    });
  }
});
