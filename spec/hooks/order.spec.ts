import { expect } from 'chai';
import { times } from '../support/database';
import { calls, Circle, Shape, Square, withAccounts } from '../fixtures/accounts';

withAccounts('the order of hooks', (db) => {
  const ORDER = [
    'before 1',
    'before 2',
    'before 3',
    'around 1 in',
    'around 2 in',
    'around 3 in',
    'around 3 out',
    'around 2 out',
    'around 1 out',
    'after 3',
    'after 2',
    'after 1',
  ];
  const once = ORDER.flatMap((name) => [`${name} (`, `) ${name}`]);
  const circles = (count) => db.manager.save(times(count, (id) => db.manager.create(Circle, { id, x: 0, y: 0 })));

  it('is by declaration, parents first, around one UPDATE', async () => {
    const [circle] = await circles(1);
    const statements = await db.statements(() => db.manager.save(Object.assign(circle, { x: 1, y: 1 })));
    expect(calls).to.deep.equal(once);
    expect(statements.filter((sql) => sql.startsWith('UPDATE'))).to.have.length(1);
  });

  it('never overlaps, in an array save or an update of many rows', async () => {
    const rows = await circles(3);
    await db.manager.save(rows.map((row) => Object.assign(row, { x: 1, y: 1 })));
    const { affected } = await db.manager.update(Shape, { x: 1 }, { x: 2, y: 2 });
    expect(affected).to.equal(3);
    expect(calls).to.deep.equal(times(6, () => once).flat());
  });

  it("is that of the row's own class, also through its parent's repository", async () => {
    await db.manager.save(db.manager.create(Square, { id: 1, x: 0, y: 0 }));
    await db.ds.getRepository(Shape).save({ id: 1, y: 1 });
    expect(calls).to.include('square Square').and.not.include('before 3 (');
  });
});
