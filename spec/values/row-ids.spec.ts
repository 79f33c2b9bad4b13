import { createHash } from 'node:crypto';
import { expect } from 'chai';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { RowEvent, Tracked, undoTransaction } from 'typeorm-rowkit';
import { FUTURE, onEachDatabase, refused } from '../support/database';

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event)
class Page {
  @PrimaryColumn('varchar', { length: 600 }) url: string;
  @Column('int') n: number;
  @Column('int', { default: 0 }) m: number;
}

const digest = (text) => `sha256:${createHash('sha256').update(text).digest('hex')}`;
const LONG = 'x'.repeat(256);

onEachDatabase('a hashed row id', [Event, Page], (db) => {
  const undoLast = async (url) => undoTransaction(db.ds, (await db.history(Page).events(url)).at(-1).transactionId);

  for (const [title, url, rowId] of [
    ['is not used for 255 characters', 'x'.repeat(255), 'x'.repeat(255)],
    ['stands for a longer key', LONG, digest(LONG)],
    ['stands for a key that ends in a space', 'a ', digest('a ')],
    ['stands for a key that looks like one', digest('a'), digest(digest('a'))],
  ]) {
    it(title, async () => {
      await db.manager.insert(Page, { url, n: 1 });
      expect((await db.history(Page).events(url)).map((event) => event.rowId)).to.deep.equal([rowId]);
    });
  }

  it('is traced to its row by an undo of an update and of a delete', async () => {
    await db.manager.insert(Page, { url: LONG, n: 1 });
    await db.manager.update(Page, LONG, { n: 2 });
    await undoLast(LONG);
    await db.manager.delete(Page, LONG);
    await undoLast(LONG);
    expect(await db.sql('SELECT * FROM "page"')).to.deep.equal([{ url: LONG, n: 1, m: 0 }]);
  });

  it('gives a whole state for a row that is older than its tracking', async () => {
    await db.sql(`INSERT INTO "page" ("url", "n", "m") VALUES ('${LONG}', 1, 5)`);
    await db.manager.update(Page, LONG, { n: 2 });
    expect(await db.history(Page).stateAt(LONG, FUTURE)).to.deep.equal({ url: LONG, n: 2, m: 5 });
  });

  it('of a row that raw SQL deleted stops an undo, and is found by verify', async () => {
    await db.manager.insert(Page, { url: LONG, n: 1 });
    await db.manager.update(Page, LONG, { n: 2 });
    await db.sql('DELETE FROM "page"');
    await refused(undoLast(LONG), 'UNDO_CONFLICT', 'has been deleted');
    expect((await db.history(Page).verify()).findings).to.deep.equal([
      { rowId: digest(LONG), kind: 'missing', properties: [] },
    ]);
  });
});
