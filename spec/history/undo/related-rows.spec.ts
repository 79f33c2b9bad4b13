import { expect } from 'chai';
import { undoTransaction } from 'typeorm-rowkit';
import { refused, times } from '../../support/database';
import { City, Club, Room, withClubs } from '../../fixtures/clubs';

withClubs('cascades and links', (db, { relation, tables, lastTransaction, expectUndone }) => {
  describe('are undone', () => {
    beforeEach(() => relation(Club, 'tags', 1).add(['jazz', 'folk']));

    it('with parents, cascaded children and links under their own keys', async () => {
      const result = await expectUndone(() => db.manager.delete(Club, 1));
      expect(result).to.deep.equal({ inserted: 4, updated: 1, deleted: 0, linked: 2, unlinked: 0 });
    });

    it('where the rows refer to each other in a chain or a cycle', async () => {
      await db.manager.insert(
        Club,
        times(6, (index) => ({ id: index + 2, parent: { id: index + 1 } })),
      );
      await db.manager.update(Club, 1, { parent: { id: 4 } });
      await expectUndone(() => db.manager.createQueryBuilder().delete().from(Club).execute());
      await expectUndone(() =>
        db.ds.transaction(async (manager) => {
          await manager.insert(Club, [{ id: 20 }, { id: 21, parent: { id: 20 } }]);
          await manager.update(Club, 20, { parent: { id: 21 } });
        }),
      );
    });

    it('where a key changed, alone or with other columns', async () => {
      await expectUndone(() => db.manager.update(Club, 1, { id: 9 }));
      await expectUndone(() => db.manager.update(Club, 1, { id: 9, city: null }));
    });

    it('where unique values were swapped in steps', async () => {
      await db.manager.insert(Club, { id: 2, name: 'Cavern' });
      await expectUndone(() =>
        db.ds.transaction(async (manager) => {
          for (const [id, name] of [
            [1, 'spare'],
            [2, 'Ronnie'],
            [1, 'Cavern'],
          ] as const)
            await manager.update(Club, id, { name });
        }),
      );
    });

    it('not at all where a later row or link depends on an inserted one', async () => {
      await db.manager.insert(Club, { id: 2 });
      const transaction = await lastTransaction();
      await db.manager.insert(Room, { clubId: 2, number: 1 });
      await refused(undoTransaction(db.ds, transaction), 'UNDO_CONFLICT', 'Club with id = 2', 'Room with clubId = 2');
      await db.manager.delete(Room, { clubId: 2 });
      await relation(Club, 'tags', 2).add('jazz');
      await refused(undoTransaction(db.ds, transaction), 'UNDO_CONFLICT', 'club_tags_tag');
    });

    it('not at all where an untracked parent is gone', async () => {
      await db.manager.delete(City, 1);
      const before = await tables();
      await refused(undoTransaction(db.ds, await lastTransaction()), 'UNDO_CONFLICT', 'Club with id = 1');
      expect(await tables()).to.deep.equal(before);
    });
  });
});
