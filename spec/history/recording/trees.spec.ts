import { expect } from 'chai';
import { Column, Entity, PrimaryGeneratedColumn, Tree, TreeChildren, TreeParent } from 'typeorm';
import { historyOf, Tracked } from 'typeorm-rowkit';

import { Event, withTasks } from '../../fixtures/tasks';

withTasks('trees', (db) => {
  for (const kind of ['closure-table', 'materialized-path', 'nested-set'] as const) {
    it(`record a ${kind} tree by its parent relation`, async () => {
      @Entity()
      @Tree(kind)
      @Tracked(() => Event)
      class Node {
        @PrimaryGeneratedColumn() id: number;
        @Column('varchar') name: string;
        @TreeParent({ onDelete: 'CASCADE' }) parent: Node;
        @TreeChildren() children: Node[];
      }
      const ds = await db.fresh({ entities: [Event, Node] });
      const [nodes, history] = [ds.getTreeRepository(Node), historyOf(ds, Node)];
      const root = await nodes.save(nodes.create({ name: 'root' }));
      const [a, b] = [
        await nodes.save(nodes.create({ name: 'a', parent: root })),
        await nodes.save(nodes.create({ name: 'b', parent: root })),
      ];
      await nodes.save(Object.assign(b, { parent: a }));
      expect((await nodes.findAncestors(b)).map(({ name }) => name)).to.have.members(['root', 'a', 'b']);

      await nodes.remove(a);
      const whole = (parent) => ({ id: b.id, name: 'b', 'parent.id': parent });
      expect((await history.events(b)).map(({ details }) => details)).to.deep.equal([
        whole(root.id),
        { 'parent.id': 2 },
        whole(2),
      ]);
      expect(await history.verify()).to.include({ rows: 1, differences: 0 });
    });
  }
});
