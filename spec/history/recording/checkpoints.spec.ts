import { expect } from 'chai';
import { withoutHistory } from 'typeorm-rowkit';
import { FUTURE } from '../../support/database';
import { Event, Item, withItems } from '../../fixtures/items';

withItems('checkpoints', (db, { history, setAt, insertAt, checkpoints }) => {
  const count = (total: number) =>
    db.ds.transaction(async (manager) => {
      for (let n = 1; n <= total; n++) await manager.update(Item, 1, { n });
    });

  it('are made as a history grows, and then few events are read', async () => {
    await db.manager.insert(Item, { id: 1 });
    await count(1500);
    expect(await checkpoints()).to.be.above(40);
    const events = await history().events(1);
    for (const index of [0, 31, 32, 33, 750, 1500])
      expect(await history().stateAt(1, events[index])).to.deep.equal({ id: 1, name: 'a', n: index });
    expect(await db.statements(() => history().stateAt(1, events[750]))).to.have.length(2);
  });

  it('are the same after they are dropped or rebuilt, and never show an unrecorded change', async () => {
    await db.manager.insert(Item, { id: 1 });
    await withoutHistory(() => db.manager.update(Item, 1, { name: 'unseen' }));
    await count(100);
    expect(await history().rebuildCheckpoints()).to.deep.equal({ rows: 1, checkpoints: 3 });
    expect(await history().stateAt(1, FUTURE)).to.deep.equal({ id: 1, name: 'a', n: 100 });
    await db.sql('UPDATE "event" SET "checkpoint" = NULL');
    expect(await history().stateAt(1, FUTURE)).to.deep.equal({ id: 1, name: 'a', n: 100 });
  });

  it('follow an edited event, and one that is dated back', async () => {
    await insertAt('2026-01-01');
    await count(100);
    await history().rebuildCheckpoints();
    const [inserted] = await history().events(1, { take: 1 });
    await db.manager.update(Event, inserted.id, { details: { ...inserted.details, name: 'edited' } });
    expect(await history().stateAt(1, FUTURE)).to.include({ name: 'edited' });
    await history().rebuildCheckpoints();
    await setAt('2026-02-01', { name: 'back' });
    expect(await history().stateAt(1, '2026-02-02')).to.deep.equal({ id: 1, name: 'back', n: 0 });
    await history().rebuildCheckpoints();
    expect(await history().stateAt(1, '2026-02-02')).to.deep.equal({ id: 1, name: 'back', n: 0 });
  });
});
