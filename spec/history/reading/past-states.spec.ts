import { expect } from 'chai';
import { DateTime } from 'luxon';
import { historyOf } from 'typeorm-rowkit';
import { collect, FUTURE, inZone, moment, refused, times } from '../../support/database';
import { Event, Item, Source, withItems } from '../../fixtures/items';

withItems('past states', (db, { history, withEvent, setAt, insertAt }) => {
  it('are undefined before the insert and after the delete, and inclusive between', async () => {
    await insertAt('2026-05-29T08:00:00Z');
    await setAt('2026-05-30T08:00:00Z', { n: 1 });
    await withEvent({ triggeredOn: '2026-05-31' }, () => db.manager.delete(Item, 1));
    const whens = ['2026-05-29T07:59:59.999Z', '2026-05-29 08:00', '2026-05-30', '2026-05-30 08:00', '2026-05-31'];
    const states = await Promise.all(whens.map((when) => history().stateAt(1, when)));
    expect(states.map((state) => state?.n)).to.deep.equal([undefined, 0, 0, 1, undefined]);
  });

  it('are found in an event table that lacks our indexes', async () => {
    const dataSource = await db.fresh();
    const runner = dataSource.createQueryRunner();
    for (const { name } of dataSource.getMetadata(Event).indices) await runner.dropIndex('event', name);
    await runner.release();
    await dataSource.manager.insert(Item, { id: 1, n: 5 });
    expect(await historyOf(dataSource, Item).stateAt(1, FUTURE)).to.include({ n: 5 });
  });

  it('take a time as people type it, in any process zone', () =>
    inZone('America/Chicago', async () => {
      await insertAt('2026-05-29T08:00:00Z');
      await setAt('2026-05-29T08:00:00.001Z', { n: 1 });
      const texts = [
        '2026-05-29 08:00',
        ' 2026-05-29T08:00:00 ',
        '2026-05-29t08:00z',
        '2026-05-29 8:00',
        '2026-05-29 10:00+02',
        '2026-05-29T03:00:00-0500',
        '2026-05-29 13:30:00.000 +05:30',
        '2026-05-29 08:00:00,0009 UTC',
      ];
      const date = new Date('2026-05-29T08:00Z');
      for (const when of [...texts, date, DateTime.fromJSDate(date, { zone: 'Asia/Tokyo' })])
        expect(await history().stateAt(1, when), String(when)).to.include({ n: 0 });
      expect(await history().stateAt(1, new Date(8.64e15))).to.include({ n: 1 });
    }));

  it('refuse a time that is ambiguous or does not exist', async () => {
    for (const when of [
      '05/06/2026',
      'yesterday',
      '',
      '2026-02-30',
      '2026-05-29 25:00',
      '2026',
      1e12,
      null,
      undefined,
      new Date(NaN),
      DateTime.invalid('x'),
    ]) {
      await refused(history().stateAt(1, when), 'INVALID_TIME', 'Item');
    }
  });

  it('give the last of several events in one millisecond, or the very one that is named', async () => {
    await insertAt('2026-01-01');
    await setAt('2026-01-01', { n: 1 });
    await setAt('2026-01-01', { n: 2 });
    expect(await history().stateAt(1, '2026-01-01')).to.include({ n: 2 });
    expect(await history().stateAt(1, (await history().events(1))[1])).to.include({ n: 1 });
  });

  it('choose events by time and fold them by id', async () => {
    await insertAt('2026-01-01');
    await setAt('2026-03-01', { n: 3, name: 'march' });
    await setAt('2026-02-01', { n: 2 });
    expect(await history().stateAt(1, '2026-02-15')).to.include({ n: 2, name: 'a' });
    expect(await history().stateAt(1, '2026-03-15')).to.include({ n: 2, name: 'march' });
  });

  it('can be made from some of the events, picked by a relation', async () => {
    const [trusted, doubtful] = await db.manager.save(Source, [
      { id: 1, name: 'trusted' },
      { id: 2, name: 'doubtful' },
    ]);
    await withEvent({ source: trusted }, () => db.manager.insert(Item, { id: 1 }));
    await withEvent({ source: doubtful }, () => db.manager.update(Item, 1, { name: 'b' }));
    await withEvent({ source: trusted }, () => db.manager.update(Item, 1, { n: 1 }));
    expect(await history().stateAt(1, FUTURE, { where: { source: { name: 'trusted' } } })).to.deep.equal({
      id: 1,
      name: 'a',
      n: 1,
    });
    expect(await history().stateAt(1, FUTURE, { where: [{ source: { id: 2 } }] })).to.deep.equal({ name: 'b' });
  });

  it('are whole for a row that is older than its tracking, from its first event on', async () => {
    await db.sql(`INSERT INTO "item" ("id", "name", "n") VALUES (1, 'old', 5)`);
    const before = await moment();
    await db.manager.update(Item, 1, { n: 6 });
    const [first] = await history().events(1);
    expect(await history().stateAt(1, before)).to.equal(undefined);
    for (const later of [
      () => undefined,
      () => db.manager.update(Item, 1, { name: 'new' }),
      () => db.manager.delete(Item, 1),
    ]) {
      await later();
      expect(await history().stateAt(1, first)).to.deep.equal({ id: 1, name: 'old', n: 6 });
    }
  });

  it('differ by property', async () => {
    await insertAt('2026-01-01');
    await setAt('2026-02-01', { n: 1, name: 'b' });
    await setAt('2026-03-01', { name: 'a' });
    expect(await history().diff(1, '2026-01-01', '2026-03-01')).to.deep.equal({ n: { from: 0, to: 1 } });
    expect(await history().diff(1, '2026-03-01', '2026-03-02')).to.deep.equal({});
    expect((await history().diff(1, '2025-01-01', '2026-02-01')).name).to.deep.equal({ from: undefined, to: 'b' });
  });

  it('of the whole table come in batches', async () => {
    await db.manager.insert(
      Item,
      times(25, (id) => ({ id })),
    );
    await db.manager.delete(Item, [0, 1]);
    const [then, table] = [await moment(), await db.manager.find(Item)];
    await db.manager.createQueryBuilder().update(Item).set({ n: 9 }).execute();
    await db.manager.delete(Item, 5);
    await db.manager.insert(Item, { id: 99 });
    const progress = [];
    expect(
      await collect(history().allAt(then, { batchSize: 10, onProgress: (step) => progress.push(step) })),
    ).to.have.deep.members(table.map((row) => ({ ...row })));
    expect(progress).to.deep.equal([10, 20, 26].map((done) => ({ done, total: 26 })));
  });
});
