import { expect } from 'chai';
import { Column, Entity, EntitySchema, PrimaryColumn } from 'typeorm';
import { historyOf, track, Tracked, undoTransaction } from 'typeorm-rowkit';
import { Event, release, text } from '../../fixtures/ledger';
import { collect, FUTURE, moment, onEachDatabase, refused } from '../../support/database';

onEachDatabase('a column that was added after its rows were made', [], (db) => {
  const plan = { ...text, default: 'free' };

  /** Two accounts from a release that lacks `added`, and the next release. */
  async function upgraded(added: object = { plan }) {
    const old = await db.fresh({ entities: release() });
    await old.manager.insert('Account', [
      { id: 1, name: 'Ann' },
      { id: 2, name: 'Bo' },
    ]);
    const ds = await db.join({ ...old.options, entities: release({ name: text, ...added }), dropSchema: false });
    return { ds, manager: ds.manager, history: historyOf(ds, 'Account'), then: await moment() };
  }

  it('is reverted to the value that its first change replaced', async () => {
    const { manager, history, then } = await upgraded();
    for (const value of ['pro', 'team']) await manager.update('Account', 1, { name: value, plan: value });
    expect(await history.revert(1, then)).to.deep.equal({ id: 1, name: 'Ann', plan: 'free' });
  });

  it('is not counted as undone once it has been dropped again', async () => {
    const { ds, manager, history } = await upgraded();
    await manager.update('Account', 1, { plan: 'pro' });
    const { transactionId } = (await history.events(1)).at(-1);
    const next = await db.join({ ...ds.options, entities: release() });
    expect(await undoTransaction(next, transactionId)).to.include({ updated: 0 });
  });

  it('comes back with a deleted row, as a migration had filled it', async () => {
    const { ds, manager, history, then } = await upgraded();
    await db.sql(`UPDATE "account" SET "plan" = 'legacy'`, ds);
    await manager.delete('Account', 1);
    await manager.insert('Account', { id: 1, plan: 'of another row' });
    await manager.delete('Account', 1);
    expect(await history.revert(1, then)).to.include({ name: 'Ann', plan: 'legacy' });
  });

  it('is not reverted to a value that a repair only assumed', async () => {
    const { ds, manager, history, then } = await upgraded();
    await db.sql(`UPDATE "account" SET "plan" = 'legacy'`, ds);
    await history.verify({ repair: true });
    await manager.update('Account', 1, { plan: 'pro' });
    expect(await history.revert(1, then)).to.include({ plan: 'legacy' });
  });

  it('is in past states from a backfill on, which hides no other difference', async () => {
    const { ds, manager, history, then } = await upgraded();
    await manager.update('Account', 2, { plan: 'pro' });
    await db.sql(`UPDATE "account" SET "name" = 'Raw' WHERE "id" = 1`, ds);
    expect([await history.backfill(), await history.backfill()]).to.deep.equal([
      { rows: 2, snapshots: 1 },
      { rows: 2, snapshots: 0 },
    ]);
    expect(await collect(history.allAt(FUTURE, { where: { plan: 'free' } }))).to.deep.equal([
      { id: 1, name: 'Ann', plan: 'free' },
    ]);
    expect(await history.stateAt(1, then)).to.deep.equal({ id: 1, name: 'Ann' });
    expect((await history.verify()).findings).to.deep.equal([{ rowId: '1', kind: 'changed', properties: ['name'] }]);
  });

  it('is not copied into history by a backfill once it has been erased', async () => {
    const { history } = await upgraded({ plan, phone: { ...text, default: '555-0100' } });
    await history.erase(1, { properties: ['phone'] });
    await history.backfill();
    expect(await history.stateAt(1, FUTURE)).to.deep.equal({ id: 1, name: 'Ann', plan: 'free' });
  });

  it('is reverted in the children of a row too', async () => {
    const entities = (columns) => {
      const [Events] = release();
      const id = { type: 'int', primary: true } as const;
      const lines = { type: 'one-to-many', target: 'Line', inverseSide: 'sale' } as const;
      const sale = { type: 'many-to-one', target: 'Sale', inverseSide: 'lines' } as const;
      const own = [
        new EntitySchema({ name: 'Sale', columns: { id }, relations: { lines } }),
        new EntitySchema({ name: 'Line', columns: { id, ...columns }, relations: { sale } }),
      ];
      for (const each of own) track(each, () => Events);
      return [Events, ...own];
    };
    const old = await db.fresh({ entities: entities({}) });
    await old.manager.insert('Sale', { id: 1 });
    await old.manager.insert('Line', { id: 1, sale: { id: 1 } });
    const ds = await db.join({ ...old.options, entities: entities({ plan }), dropSchema: false });
    const then = await moment();
    await ds.manager.update('Line', 1, { plan: 'pro' });
    await historyOf(ds, 'Sale').revert(1, then, { relations: ['lines'] });
    expect(await ds.manager.findOneBy('Line', { id: 1 })).to.include({ plan: 'free' });
  });
});

onEachDatabase(
  'the old name of a renamed property',
  [],
  (db) => {
    const start = (columns, renamed) => db.fresh({ entities: release(columns, { renamed }) });

    it('cannot be given to a new property, or be swapped', async () => {
      const columns = { legalName: text, name: text };
      await refused(start(columns, { name: 'legalName' }), 'INVALID_CONFIGURATION', 'Account.name', 'legalName');
      await refused(start(columns, { name: 'legalName', legalName: 'name' }), 'INVALID_CONFIGURATION');
    });

    it('can be taken back by that property, and can stay as the name of a column', async () => {
      const old = await start({ name: text }, { name: 'title', title: 'name' });
      await old.manager.insert('Account', { id: 1, name: 'Ann Smith' });
      const columns = { legalName: text, nickname: { ...text, name: 'name' } };
      const entities = release(columns, { renamed: { name: 'legalName' } });
      const ds = await db.join({ ...old.options, entities, dropSchema: false });
      expect(await historyOf(ds, 'Account').stateAt(1, FUTURE)).to.deep.equal({ id: 1, legalName: 'Ann Smith' });
    });

    it('can become that of the embedded which the property has moved into', async () => {
      class Address {
        @Column('varchar') street: string;
      }
      @Entity()
      @Tracked(() => Event, { renamed: { address: 'address.street' } })
      class Account {
        @PrimaryColumn('int') id: number;
        @Column(() => Address) address: Address;
      }
      const old = await start({ address: { ...text, name: 'addressStreet' } }, {});
      await old.manager.insert('Account', { id: 1, address: 'Quay 1' });
      const ds = await db.join({
        ...old.options,
        entities: [release()[0], Account],
        dropSchema: false,
        synchronize: false,
      });
      expect(await historyOf(ds, Account).stateAt(1, FUTURE)).to.deep.equal({ id: 1, address: { street: 'Quay 1' } });
    });
  },
  ['sqlite'],
);
