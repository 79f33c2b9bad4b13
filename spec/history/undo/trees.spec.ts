import { expect } from 'chai';
import { Column, Entity, PrimaryGeneratedColumn, Tree, TreeChildren, TreeParent } from 'typeorm';
import { historyOf, RowEvent, searchEvents, Tracked, undoTransaction } from 'typeorm-rowkit';
import { moment, onEachDatabase, refused } from '../../support/database';

for (const kind of ['closure-table', 'materialized-path', 'nested-set'] as const) {
  @Entity()
  class Event extends RowEvent {}

  @Entity()
  @Tree(kind)
  @Tracked(() => Event)
  class Node {
    @PrimaryGeneratedColumn() id: number;
    @Column('varchar') name: string;
    @TreeParent({ onDelete: 'CASCADE' }) parent: Node;
    @TreeChildren() children: Node[];
  }

  onEachDatabase(`putting back rows of a ${kind} tree`, [Event, Node], (db) => {
    const nodes = () => db.ds.getTreeRepository(Node);
    const add = (name: string, parent?: Node) => nodes().save(nodes().create({ name, parent }));
    const undoLast = async () => undoTransaction(db.ds, (await searchEvents(db.ds)).events[0].transactionId);
    /** What the bookkeeping says is above and below each row. */
    const shape = async () => {
      const names = (list: Node[]) =>
        list
          .map(({ name }) => name)
          .sort()
          .join('');
      const all = await nodes().find({ order: { name: 'ASC' } });
      return Promise.all(
        all.map(
          async (node) => `${names(await nodes().findAncestors(node))} ${names(await nodes().findDescendants(node))}`,
        ),
      );
    };
    let a: Node, b: Node, c: Node, d: Node, before: string[], then: Date;

    beforeEach(async () => {
      a = await add('a');
      [b, d] = [await add('b', a), await add('d', a)];
      c = await add('c', b);
      [before, then] = [await shape(), await moment()];
      expect(before).to.deep.equal(['a abcd', 'ab bc', 'abc c', 'ad d']);
    });
    afterEach(() => db.expectAgreement(Node));

    it('undoes the removal of a branch, a move and an insert', async () => {
      const changes = [
        async () => nodes().remove(await nodes().findOneBy({ id: b.id })),
        () => nodes().save(nodes().create({ id: b.id, parent: d })),
        () => add('e', c),
      ];
      for (const change of changes) {
        await change();
        expect(await shape()).not.to.deep.equal(before);
        await undoLast();
        expect(await shape()).to.deep.equal(before);
      }
      await add('f', c);
      expect(await shape()).to.deep.equal(['a abcdf', 'ab bcf', 'abc cf', 'ad d', 'abcf f']);
    });

    it('reverts a row to its place, alone or with its children', async () => {
      await nodes().save(nodes().create({ id: b.id, parent: d }));
      await historyOf(db.ds, Node).revert(b.id, then);
      expect(await shape()).to.deep.equal(before);
      await db.manager.delete(Node, b.id);
      await historyOf(db.ds, Node).revert(b.id, then, { relations: { children: true } });
      expect(await shape()).to.deep.equal(before);
    });

    it('refuses to put a row below itself', async () => {
      await nodes().save(nodes().create({ id: c.id, parent: a }));
      await nodes().save(nodes().create({ id: b.id, parent: c }));
      const turned = await shape();
      await refused(historyOf(db.ds, Node).revert(c.id, then), 'UNDO_CONFLICT', 'its own ancestor');
      expect(await shape()).to.deep.equal(turned);
    });
  });
}
