import { expect } from 'chai';
import {
  Between,
  Column,
  Entity,
  In,
  IsNull,
  LessThan,
  Like,
  ManyToOne,
  MoreThan,
  Not,
  PrimaryColumn,
  Raw,
} from 'typeorm';
import { DateTimeColumn, RowEvent, Tracked } from 'typeorm-rowkit';
import { collect, moment, onEachDatabase, refused, times } from '../../support/database';

@Entity()
class Event extends RowEvent {}

class Size {
  @Column('int') width: number;
}

@Entity()
@Tracked(() => Event, { ignore: ['cache'] })
class Item {
  @PrimaryColumn('int') id: number;
  @Column('varchar', { nullable: true }) name: string;
  @Column('decimal', { precision: 8, scale: 2 }) price: string;
  @Column('boolean') open: boolean;
  @Column('simple-enum', { enum: ['a', 'b'] }) grade: string;
  @Column('simple-enum', { enum: [1, 2] }) rank: number;
  @Column('int', {
    transformer: { to: (euros) => (typeof euros === 'number' ? euros * 100 : euros), from: (cents) => cents / 100 },
  })
  fee: number;
  @DateTimeColumn() at: unknown;
  @Column('int', { default: 0 }) cache: number;
  @Column(() => Size) size: Size;
  @ManyToOne(() => Item) parent: Item;
}

onEachDatabase('allAt with a where', [Event, Item], (db) => {
  it('picks the rows that find picked then', async () => {
    const item = (id) => ({
      id,
      name: [null, 'Salmon', 'salt', "o'"][id % 4],
      price: `${id}.50`,
      open: id % 3 === 0,
      grade: id % 2 ? 'a' : 'b',
      rank: 1 + (id % 2),
      fee: id,
      at: new Date(Date.UTC(2026, 0, id)),
      size: { width: id % 5 },
      parent: id % 7 ? null : { id: 0 },
    });
    await db.manager.insert(Item, times(230, item));
    const conditions = () =>
      [
        { rank: 2 },
        { fee: MoreThan(100) },
        { fee: In([1, 229]) },
        { price: MoreThan(100) },
        { price: Between('9', '11'), open: true },
        [{ name: IsNull() }, { name: Like('Sal%'), grade: 'a' }],
        { name: Not(In(["o'", 'SALT'])), size: { width: 2 } },
        { at: LessThan(new Date('2026-01-05')) },
        { parent: { id: 0 } },
        { id: Raw((id) => `${id} % 100 = 1`) },
      ] as never[];
    const ids = (rows) => rows.map(({ id }) => id).sort();
    const expected = await Promise.all(conditions().map(async (where) => ids(await db.manager.findBy(Item, where))));
    const then = await moment();
    await db.manager.update(Item, { id: MoreThan(-1) }, { price: '0', name: 'new', parent: null });
    for (const [index, where] of conditions().entries()) {
      expect(expected[index].length).to.be.within(1, 229);
      expect(ids(await collect(db.history(Item).allAt(then, { where, batchSize: 500 }))), String(index)).to.deep.equal(
        expected[index],
      );
    }
  });

  it('names a property that it cannot test', async () => {
    const all = (where) => collect(db.history(Item).allAt(new Date(), { where }));
    await refused(all({ prize: 1 }), 'UNKNOWN_PROPERTY', 'prize');
    await refused(all({ parent: { name: 'a' } }), 'UNKNOWN_PROPERTY', 'parent.name');
    await refused(all({ cache: 1 }), 'VALUE_NOT_RECORDED', 'cache');
    await refused(all('id = 1'), 'INVALID_ARGUMENT', 'where');
  });
});
