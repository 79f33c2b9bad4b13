import { expect } from 'chai';
import { Column, Entity, In, PrimaryColumn, PrimaryGeneratedColumn, VersionColumn } from 'typeorm';
import {
  AfterColumnChange,
  FsColumn,
  RowEvent,
  type StoredFile,
  sweepFiles,
  Tracked,
  undoTransaction,
  withEventContext,
} from 'typeorm-rowkit';
import { failure, FUTURE, moment, onEachDatabase, refused, times } from '../support/database';
import { bytes, contentsIn } from '../support/files';
import { scratch } from '../support/servers';

let root: string;
let renames: string[];

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event)
class Person {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar') name: string;
  @Column('varchar', { nullable: true }) email: string;
  @Column('int', { default: 0 }) n: number;
  @Column('varchar', { nullable: true, transformer: { to: (value) => value && `#${value}`, from: (value) => value } })
  hash: string;
  @VersionColumn({ type: 'int', default: 1 }) version: number;

  @AfterColumnChange('name') renamed(_from: string, to: string) {
    renames.push(to);
  }
}

@Entity()
@Tracked(() => Event, { redact: ['pin'], ignore: ['cache'] })
class Card {
  @PrimaryColumn('int') id: number;
  @Column('varchar', { nullable: true }) pin: string;
  @Column('varchar') cache: string;
  @Column('int', { default: 0 }) n: number;
}

@Entity()
@Tracked(() => Event)
class Page {
  @PrimaryColumn('int') id: number;
  @Column('varchar', { default: '' }) title: string;
  @FsColumn({ path: () => root, nullable: true, keepInHistory: true }) kept: StoredFile;
  @FsColumn({ path: () => root, nullable: true }) loose: StoredFile;
}

onEachDatabase('using and keeping up a history', [Event, Person, Card, Page], (db) => {
  beforeEach(() => ([root, renames] = [scratch(), []]));
  const people = () => db.history(Person);
  const person = (values = {}) => db.manager.save(Person, { name: 'Al', ...values });
  const lastEvent = async () => (await db.manager.find(Event, { order: { id: 'DESC' }, take: 1 }))[0];
  const undoLast = async (options = {}) => undoTransaction(db.ds, (await lastEvent()).transactionId, options);
  const rawPeople = (count) =>
    db.sql(`INSERT INTO "person" ("name") VALUES ${times(count, (index) => `('p${index}')`)}`);

  describe('revert', () => {
    it('is an ordinary write of the stored values, with hooks and an event', async () => {
      const { id } = await person({ hash: 'a' });
      const then = await moment();
      await db.manager.update(Person, id, { name: 'Bo', hash: 'b', n: 2 });
      expect(await people().revert(id, then))
        .to.be.instanceOf(Person)
        .and.include({ name: 'Al', hash: '#a', n: 0, version: 3 });
      await people().revert(id, then);
      expect([await db.names(Person, id), renames]).to.deep.equal([
        ['insert', 'update', 'update'],
        ['Bo', 'Al'],
      ]);
    });

    it('brings a deleted row back under its own generated key', async () => {
      const { id } = await person({ email: 'al@example.com' });
      const [then, row] = [await moment(), await db.manager.findOneBy(Person, { id })];
      await db.manager.delete(Person, id);
      await refused(people().revert(id, FUTURE), 'ROW_NOT_FOUND', 'Person');
      await people().revert(id, then);
      expect([await db.manager.find(Person), await db.names(Person, id)]).to.deep.equal([
        [row],
        ['insert', 'delete', 'insert'],
      ]);
    });

    it('refuses to bring back a row that needs a value which was never recorded', async () => {
      await db.manager.insert(Card, { id: 1, cache: 'x' });
      const then = await moment();
      await db.manager.delete(Card, 1);
      await refused(db.history(Card).revert(1, then), 'VALUE_NOT_RECORDED', 'Card.cache');
    });
  });

  describe('undoTransaction', () => {
    it('reverses a bulk update, beside later changes of other columns, and can itself be undone', async () => {
      const rows = await db.manager.save(
        Person,
        times(12, (n) => ({ name: `p${n}`, n })),
      );
      await db.manager.createQueryBuilder().update(Person).set({ n: 100 }).execute();
      const { transactionId } = await lastEvent();
      await db.manager.update(Person, rows[0].id, { email: 'later' });
      const numbers = async () => (await db.manager.find(Person, { order: { id: 'ASC' } })).map(({ n }) => n);
      const counts = { inserted: 0, updated: 12, deleted: 0, linked: 0, unlinked: 0 };
      expect([await undoTransaction(db.ds, transactionId, { dryRun: true }), await numbers()]).to.deep.equal([
        counts,
        times(12, () => 100),
      ]);
      expect([await undoTransaction(db.manager, ` ${transactionId.toUpperCase()} `), await numbers()]).to.deep.equal([
        counts,
        times(12, (n) => n),
      ]);
      await undoLast();
      expect([await numbers(), await db.manager.countBy(Person, { email: 'later' })]).to.deep.equal([
        times(12, () => 100),
        1,
      ]);
    });

    it('refuses whole, naming the rows, if a later change conflicts', async () => {
      const [a, b, c] = await db.manager.save(
        Person,
        times(3, () => ({ name: 'Al' })),
      );
      await db.manager.update(Person, { name: 'Al' }, { n: 1 });
      const { transactionId } = await lastEvent();
      await db.manager.update(Person, a.id, { n: 2 });
      await db.manager.delete(Person, b.id);
      await refused(
        undoTransaction(db.ds, transactionId),
        'UNDO_CONFLICT',
        `id = ${a.id} has a later change of n`,
        `id = ${b.id} has been deleted`,
      );
      expect(await db.manager.findOneBy(Person, { id: c.id })).to.include({ n: 1 });
    });

    it('refuses if a value was never recorded, or the transaction is unknown or pruned', async () => {
      await db.manager.insert(Card, { id: 1, pin: '1', cache: 'x' });
      await db.manager.update(Card, 1, { pin: '2', n: 1 });
      await refused(undoLast(), 'VALUE_NOT_RECORDED', 'Card.pin', 'id = 1');
      await undoLast({ skipUnrecorded: true });
      expect(await db.manager.findOneBy(Card, { id: 1 })).to.include({ pin: '2', n: 0 });
      await db.history(Card).prune({ before: FUTURE });
      await refused(undoLast(), 'VALUE_NOT_RECORDED', 'pruned');
      await refused(undoTransaction(db.ds, '0b0e8a52-3b1c-4c7e-9a55-2f8f4a7d1c10'), 'TRANSACTION_NOT_FOUND');
      await refused(undoTransaction(db.ds, 'last'), 'INVALID_ARGUMENT');
    });

    it('refuses a transaction of which a part has been pruned or erased', async () => {
      const [a, b] = [await person(), await person()];
      await db.manager.update(Person, { id: In([a.id, b.id]) }, { n: 1 });
      const { transactionId: transfer } = await lastEvent();
      await people().erase(a.id);
      await refused(undoTransaction(db.ds, transfer), 'VALUE_NOT_RECORDED', 'pruned or erased');

      await db.ds.transaction((manager) =>
        manager.update(Person, b.id, { n: 2 }).then(() => manager.insert(Page, { id: 1 })),
      );
      const { transactionId: order } = await lastEvent();
      await db.manager.update(Person, b.id, { name: 'Bo' });
      await people().prune({ before: FUTURE });
      await refused(undoTransaction(db.ds, order), 'VALUE_NOT_RECORDED');
      expect(await undoTransaction(db.ds, order, { skipUnrecorded: true })).to.include({ deleted: 1, updated: 0 });
    });

    it('sees a later change that the values do not show', async () => {
      await db.manager.insert(Card, { id: 1, pin: '1', cache: 'x' });
      const { transactionId: card } = await lastEvent();
      await db.manager.update(Card, 1, { pin: '2' });
      await refused(undoTransaction(db.ds, card), 'UNDO_CONFLICT', 'later change of pin');
      await db.manager.insert(Page, { id: 1, loose: bytes('one') });
      const { transactionId: page } = await lastEvent();
      await db.manager.update(Page, 1, { loose: bytes('two') });
      await refused(undoTransaction(db.ds, page), 'UNDO_CONFLICT', 'later change of loose');
    });

    it('runs hooks, unless it is told not to', async () => {
      const { id } = await person();
      await db.manager.update(Person, id, { name: 'Bo' });
      await undoLast();
      await undoLast({ listeners: false });
      expect([renames, (await db.manager.findOneBy(Person, { id })).name]).to.deep.equal([['Bo', 'Al'], 'Bo']);
    });
  });

  describe('backfill', () => {
    it('writes a snapshot for each row that has no history, and can be stopped and run again', async () => {
      await rawPeople(25);
      await person();
      const stop = new AbortController();
      expect(
        (await failure(people().backfill({ batchSize: 10, signal: stop.signal, onProgress: () => stop.abort() }))).name,
      ).to.equal('AbortError');
      const progress = [];
      expect(
        await people().backfill({ batchSize: 10, onProgress: ({ done, total }) => progress.push(`${done}/${total}`) }),
      ).to.deep.equal({ rows: 26, snapshots: 15 });
      expect([progress, await people().backfill()]).to.deep.equal([
        ['10/26', '20/26', '26/26'],
        { rows: 26, snapshots: 0 },
      ]);
      await refused(people().backfill({ batchSize: 0 }), 'INVALID_ARGUMENT');
      await db.expectAgreement(Person);
    });

    it('is safe beside live writes, as verify and prune are', async () => {
      await rawPeople(60);
      const ids = (await db.manager.find(Person)).map(({ id }) => id).reverse();
      const write = async () => {
        for (const id of ids)
          await db.ds.transaction(async (manager) => {
            for (const each of new Set([id, ids.at(-1)])) await manager.increment(Person, { id: each }, 'n', 1);
          });
      };
      await Promise.all([write(), people().backfill({ batchSize: 7 })]);
      const [, verified] = await Promise.all([
        write(),
        people().verify({ batchSize: 7 }),
        people().prune({ before: new Date(), batchSize: 7 }),
      ]);
      expect(verified).to.include({ rows: 60, differences: 0 });
      await db.sql(`UPDATE "person" SET "email" = 'raw'`);
      expect(await people().verify()).to.include({ differences: 60 });
    });
  });

  it('verify names exactly the rows that raw SQL changed, and is clean after repair', async () => {
    const [a, b] = await db.manager.save(
      Person,
      times(120, () => ({ name: 'Al' })),
    );
    await db.sql(`UPDATE "person" SET "name" = 'raw', "version" = 9 WHERE "id" = ${a.id}`);
    await db.sql(`DELETE FROM "person" WHERE "id" = ${b.id}`);
    await db.sql(`INSERT INTO "person" ("id", "name") VALUES (${b.id + 5000}, 'new')`);
    expect((await people().verify({ batchSize: 50 })).findings).to.deep.equal([
      { rowId: String(a.id), kind: 'changed', properties: ['name'] },
      { rowId: String(b.id + 5000), kind: 'unrecorded', properties: [] },
      { rowId: String(b.id), kind: 'missing', properties: [] },
    ]);
    expect(await people().verify({ repair: true })).to.include({ rows: 120, differences: 3, repaired: 3 });
    expect((await people().events(a.id))[1]).to.deep.include({ details: { name: 'raw' }, previous: { name: 'Al' } });
    await db.expectAgreement(Person);

    await db.sql('UPDATE "person" SET "n" = 1');
    let heard = 0;
    const { findings, differences } = await people().verify({ onFinding: () => heard++ });
    expect([findings.length, differences, heard]).to.deep.equal([100, 120, 120]);
  });

  it('prune folds older automatic events into one snapshot a row, and changes no later state', async () => {
    const [kept, gone] = [await person(), await person()];
    for (const n of [1, 2]) await db.manager.update(Person, { id: In([kept.id, gone.id]) }, { n });
    await people().record(kept, 'note');
    await db.manager.delete(Person, gone.id);
    const before = await moment();
    await db.manager.update(Person, kept.id, { name: 'Bo' });
    const states = () =>
      Promise.all([before, FUTURE].flatMap((when) => [kept, gone].map(({ id }) => people().stateAt(id, when))));
    const expected = await states();
    const counts = { rows: 2, removed: 6, snapshots: 1 };
    expect([await people().prune({ before, dryRun: true }), await db.manager.count(Event)]).to.deep.equal([counts, 9]);
    expect([await people().prune({ before }), await people().prune({ before })]).to.deep.equal([
      counts,
      { rows: 0, removed: 0, snapshots: 0 },
    ]);
    expect([await states(), await db.names(Person, kept), await db.names(Person, gone)]).to.deep.equal([
      expected,
      ['snapshot', 'note', 'update'],
      [],
    ]);
    await refused(people().prune({} as never), 'INVALID_TIME');
  });

  describe('erase', () => {
    const dump = async () => JSON.stringify(await db.sql('SELECT * FROM "event"'));
    let id: number;
    beforeEach(async () => {
      ({ id } = await person({ email: 'first@example.com' }));
      await withEventContext({ context: { mail: 'to second@example.com' } }, () =>
        db.manager.update(Person, id, { email: 'second@example.com' }),
      );
      await people().record(id, 'moved', { details: { was: ['first@example.com'], email: 'other', city: 'Hull' } });
      for (let n = 1; n < 35; n++) await db.manager.update(Person, id, { n });
      await people().rebuildCheckpoints();
    });

    it("removes a property's values from details, previous, checkpoints and custom events", async () => {
      await db.manager.update(Person, id, { email: null });
      expect(await people().erase(id, { properties: ['email'] })).to.deep.equal({ removed: 0, changed: 5 });
      expect(await dump())
        .to.include('Hull')
        .and.not.match(/example\.com|other/);
      expect(await people().stateAt(id, FUTURE))
        .to.include({ n: 34 })
        .and.not.have.property('email');
      expect((await db.story(Person, id)).at(-1)).to.deep.equal(['erase', { properties: ['email'] }]);
      await db.expectAgreement(Person);
    });

    it("removes a row's whole history, and leaves the row", async () => {
      expect(await people().erase(id)).to.deep.equal({ removed: 37, changed: 0 });
      expect(await dump()).not.to.include('example.com');
      expect([await db.story(Person, id), await db.manager.count(Person)]).to.deep.equal([
        [['erase', { properties: null }]],
        1,
      ]);
      await db.expectAgreement(Person);
    });

    it('is followed by a prune that changes no state, and brings no value back', async () => {
      await people().erase(id);
      await db.manager.update(Person, id, { n: 99 });
      const state = await people().stateAt(id, FUTURE);
      await people().prune({ before: FUTURE });
      expect(await people().stateAt(id, FUTURE))
        .to.deep.equal(state)
        .and.include({ name: 'Al', n: 99 });
      expect(await dump()).not.to.include('example.com');
      await db.expectAgreement(Person);
    });

    it('refuses an unknown property, a key, an empty list and an unknown row', async () => {
      await refused(people().erase(id, { properties: ['emial'] }), 'UNKNOWN_PROPERTY', 'Person.emial');
      await refused(people().erase(id, { properties: ['id'] }), 'INVALID_ARGUMENT');
      await refused(people().erase(id, { properties: [] }), 'INVALID_ARGUMENT');
      await refused(people().erase(id + 1), 'ROW_NOT_FOUND');
      for (const slip of [['email'], { property: 'email' }, 'email'])
        await refused(people().erase(id, slip as never), 'INVALID_ARGUMENT', 'properties');
      expect(await people().count(id)).to.equal(37);
    });
  });

  describe('files', () => {
    const pages = () => db.history(Page);

    it('under keepInHistory come back with a revert or an undo, and go with a prune', async () => {
      await db.manager.insert(Page, { id: 1, kept: bytes('one') });
      const first = await moment();
      await db.manager.update(Page, 1, { kept: bytes('two') });
      await db.manager.delete(Page, 1);
      expect(await (await pages().stateAt(1, first)).kept.text()).to.equal('one');
      expect(await sweepFiles(db.ds, { olderThan: 0, remove: true })).to.include({ files: 2, orphans: 0 });
      await undoLast();
      expect(await (await pages().revert(1, first)).kept.text()).to.equal('one');
      await pages().prune({ before: FUTURE });
      expect(contentsIn(root)).to.deep.equal(['one']);
      await db.manager.delete(Page, 1);
      await pages().prune({ before: FUTURE });
      expect(contentsIn(root)).to.deep.equal([]);
    });

    it('under keepInHistory go with an erase, unless the row or another history still has them', async () => {
      await db.manager.insert(Page, { id: 1, kept: bytes('one') });
      await db.manager.update(Page, 1, { kept: bytes('two') });
      await db.manager.update(Page, 1, { id: 2 });
      await db.manager.update(Page, 2, { kept: bytes('three') });
      await pages().erase(1);
      expect(contentsIn(root)).to.deep.equal(['three', 'two']);
      await db.manager.update(Page, 2, { id: 3 });
      await db.manager.update(Page, 3, { kept: bytes('four') });
      await pages().erase(3);
      expect(contentsIn(root)).to.deep.equal(['four', 'three', 'two']);
      await pages().erase(2, { properties: ['kept'] });
      expect(contentsIn(root)).to.deep.equal(['four']);
    });

    it('that were not kept stop a revert or an undo, unless it is told to leave them', async () => {
      await db.manager.insert(Page, { id: 1, loose: bytes('one') });
      const first = await moment();
      await db.manager.update(Page, 1, { title: 'a' });
      await pages().revert(1, first);
      await db.manager.update(Page, 1, { title: 'b', loose: bytes('two') });
      await refused(pages().revert(1, first), 'FILE_NOT_KEPT', 'Page.loose');
      const [old, now] = [await pages().stateAt(1, first), await pages().stateAt(1, FUTURE)];
      expect([old.loose.key, await now.loose.text()]).to.deep.equal([now.loose.key, 'two']);
      await refused(old.loose.text(), 'FILE_NOT_KEPT');
      await refused(undoLast(), 'FILE_NOT_KEPT');
      await undoLast({ files: 'leave' });
      expect([await db.manager.countBy(Page, { title: '' }), contentsIn(root)]).to.deep.equal([1, ['two']]);
      await db.manager.update(Page, 1, { id: 2 });
      await undoLast();
      await db.manager.delete(Page, 1);
      await refused(undoLast(), 'FILE_NOT_KEPT');
      expect(await pages().revert(1, first, { files: 'leave' })).to.include({ loose: null });
    });
  });
});
