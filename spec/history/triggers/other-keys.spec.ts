import { expect } from 'chai';
import { Column, Entity, JoinTable, ManyToMany, ManyToOne, PrimaryColumn } from 'typeorm';
import { RowEvent, Tracked, undoTransaction } from 'typeorm-rowkit';
import { onEachDatabase } from '../../support/database';

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event, { capture: 'triggers' })
class Genre {
  @PrimaryColumn('int') id: number;
  @Column('varchar', { unique: true }) code: string;
}

@Entity()
@Tracked(() => Event, { capture: 'triggers' })
class Post {
  @PrimaryColumn('int') id: number;
  @ManyToOne(() => Post, { onDelete: 'CASCADE' }) parent: Post;
  @ManyToMany(() => Genre)
  @JoinTable({ name: 'filed', inverseJoinColumn: { referencedColumnName: 'code' } })
  genres: Genre[];
}

onEachDatabase(
  'triggers, with a link by another column than the key and a cycle of cascades,',
  [Event, Genre, Post],
  (db) => {
    beforeEach(async () => {
      await db.manager.insert(Genre, { id: 1, code: 'x' });
      await db.manager.insert(Post, [{ id: 1 }, { id: 2, parent: { id: 1 } }, { id: 3, parent: { id: 2 } }]);
      await db.ds.query(`INSERT INTO filed VALUES (3, 'x')`);
    });
    afterEach(() => db.expectAgreement(Post, Genre));

    it('record a changed key so that it can be undone', async () => {
      await db.manager.update(Post, 3, { id: 4 });
      await undoTransaction(db.ds, (await db.history(Post).events(4))[0].transactionId);
      expect(await db.ds.query('SELECT * FROM filed')).to.deep.equal([{ postId: 3, genreCode: 'x' }]);
    });

    it('record each row of a delete once', async () => {
      await db.manager.delete(Post, [1, 2]);
      expect([await db.names(Post, 2), (await db.names(Post, 3)).sort()]).to.deep.equal([
        ['insert', 'delete'],
        ['delete', 'insert', 'link', 'unlink'],
      ]);
    });

    if (db.family === 'sqlite') {
      it('record a REPLACE that cascades within its table', async () => {
        await db.ds.query('REPLACE INTO post (id) VALUES (2)');
        expect(await db.names(Post, 2)).to.deep.equal(['insert', 'delete', 'insert']);
      });
    }
  },
);
