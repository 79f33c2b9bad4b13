import { expect } from 'chai';
import { EntitySchema } from 'typeorm';
import { historyOf, RowEvent, track, undoTransaction } from 'typeorm-rowkit';
import { moment, onEachDatabase, refused } from '../support/database';

class Event extends RowEvent {}
const Events = new EntitySchema({ name: 'Event', target: Event, columns: {} });

function cell(value) {
  const schema = new EntitySchema({
    name: 'Cell',
    columns: { id: { type: 'int', primary: true }, value: { ...value, nullable: true } },
  });
  track(schema, () => Events);
  return schema;
}

onEachDatabase('a value recorded under an earlier column type', [], (db) => {
  /** Records `value`, empties the column, and gives it another type. */
  async function retyped(from, value, to) {
    const old = await db.fresh({ entities: [cell(from), Events] });
    await old.manager.insert('Cell', { id: 1, value });
    const then = await moment();
    await old.manager.update('Cell', 1, { value: null });
    const { transactionId } = (await historyOf(old, 'Cell').events(1))[1];
    const ds = await db.join({ ...old.options, entities: [cell(to), Events], dropSchema: false });
    const stored = async () => (await ds.manager.findOneBy('Cell', { id: 1 })).value;
    return { history: historyOf(ds, 'Cell'), then, stored, undo: () => undoTransaction(ds, transactionId) };
  }

  const converted = [
    ['an integer as text', { type: 'int' }, 12, { type: 'varchar' }, '12'],
    ['digits as an integer', { type: 'varchar' }, '12', { type: 'int' }, 12],
    ['1 as true', { type: 'int' }, 1, { type: 'boolean' }, true],
    ['JSON text as JSON', { type: 'text' }, '{"a":1}', { type: 'simple-json' }, { a: 1 }],
    ['JSON as its text', { type: 'simple-json' }, { a: 1 }, { type: 'text' }, '{"a":1}'],
    ['text as a date', { type: 'varchar' }, '2026-05-29', { type: 'date' }, '2026-05-29'],
  ] as const;
  for (const [name, from, value, to, expected] of converted) {
    it(`is converted: ${name}`, async () => {
      const { history, then, stored, undo } = await retyped(from, value, to);
      expect((await history.stateAt(1, then)).value).to.deep.equal(expected);
      await undo();
      expect(await stored()).to.deep.equal(expected);
    });
  }

  const uncertain = [
    ['a word as an integer', { type: 'varchar' }, 'twelve', { type: 'int' }],
    ['a word as a boolean', { type: 'varchar' }, 'no', { type: 'boolean' }],
    ['a word as JSON', { type: 'text' }, 'plain words', { type: 'simple-json' }],
    ['bytes as text', { type: Buffer }, Buffer.from([255, 0]), { type: 'text' }],
  ] as const;
  for (const [name, from, value, to] of uncertain) {
    it(`is refused by name: ${name}`, async () => {
      const type = from.type === Buffer ? ({ postgres: 'bytea' }[db.family] ?? 'blob') : from.type;
      const { history, then, stored, undo } = await retyped({ type }, value, to);
      for (const work of [() => history.stateAt(1, then), () => history.revert(1, then), undo])
        await refused(work, 'COLUMN_RETYPED', 'Cell.value');
      expect(await stored()).to.equal(null);
    });
  }

  if (db.family !== 'sqlite') {
    it('is not rounded to fit a narrower column', async () => {
      const { history, then, stored } = await retyped({ type: 'decimal', precision: 9, scale: 4 }, '1.2345', {
        type: 'decimal',
        precision: 9,
        scale: 2,
      });
      await refused(history.revert(1, then), 'COLUMN_RETYPED', 'Cell.value');
      expect(await stored()).to.equal(null);
    });
  }
});
