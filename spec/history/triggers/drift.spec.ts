import { expect } from 'chai';
import { EntitySchema } from 'typeorm';
import { historyOf, RowEvent, track, triggerSql } from 'typeorm-rowkit';
import { onEachDatabase, refused } from '../../support/database';
import { allEvents, Events, shop } from './fixtures/shop';

onEachDatabase('triggers that differ from the entities', [], (db) => {
  const extra = { size: { type: 'int', nullable: true } };
  const start = (entities) => db.fresh({ entities });
  const beside = (ds, entities, synchronize = false) =>
    db.join({ ...ds.options, entities, dropSchema: false, synchronize });
  const run = async (ds, statements) => {
    const runner = ds.createQueryRunner();
    for (const sql of statements) await runner.query(sql);
    await runner.release();
  };
  const sell = (ds, id = 1) => ds.manager.insert('Sale', { id });

  const drifts = {
    'are missing': [{ capture: 'orm' }, {}, /missing|does not record/],
    'lack a column': [{ ignore: ['note'] }, {}, /does not record note/],
    'record a redacted column': [{}, { redact: ['pin'] }, /records pin/],
  } as const;
  for (const [name, [installed, wanted, problem]] of Object.entries(drifts)) {
    it(`stop writes while they ${name}, and no longer`, async () => {
      const ds = await beside(await start(shop(installed)), shop(wanted));
      expect((await refused(sell(ds), 'TRIGGERS_OUTDATED', 'Sale')).message).to.match(problem);
      await refused(ds.manager.save('Sale', { id: 1 }), 'TRIGGERS_OUTDATED');
      await refused(ds.manager.delete('Shop', 1), 'TRIGGERS_OUTDATED');
      await refused(historyOf(ds, 'Sale').verify(), 'TRIGGERS_OUTDATED');
      await ds.manager.insert('Line', { id: 1 });

      await beside(ds, shop(wanted), true);
      await sell(ds);
      expect((await allEvents(ds)).map(({ entity }) => entity)).to.deep.equal(['line', 'sale']);
    });
  }

  it('serve an open connection after an enum has changed', async () => {
    const sizes = (...members) => shop({}, { size: { type: 'simple-enum', enum: members, default: 'a' } });
    const older = await start(sizes('a', 'b', 'c'));
    await sell(older, 1);
    await beside(older, sizes('a', 'b'), true);
    await sell(older, 2);
    expect(await allEvents(older)).to.have.length(2);
  });

  it('serve an older instance', async () => {
    const older = await beside(await start(shop({ redact: ['pin'] }, extra)), shop());
    await sell(older);
    expect((await allEvents(older))[0].details).to.deep.include({ size: null, pin: { $rowkit: 'redacted' } });
  });

  it("never record an 'orm' entity twice, even if they come while it runs", async () => {
    const orm = await start(shop({ capture: 'orm' }));
    await orm.manager.insert('Shop', { id: 1 });
    await orm.manager.insert('Tag', { id: 1 });
    await sell(orm, 1);
    await beside(orm, shop(), true);
    await orm.manager.save('Sale', { id: 2, shop: { id: 1 }, tags: [{ id: 1 }] });
    await orm.manager.update('Sale', 2, { note: 'a' });
    await orm.manager.delete('Shop', 1);
    await orm.query('DELETE FROM sale');
    expect((await allEvents(orm)).map(({ event, rowId }) => `${event} ${rowId}`)).to.deep.equal([
      'insert 1',
      'insert 2',
      'link 2',
      'update 2',
      'unlink 2',
      'delete 2',
      'delete 1',
    ]);
  });

  it('are installed, replaced and removed by the statements of triggerSql', async () => {
    const first = await start(shop({ ignore: ['note'] }));
    const second = await beside(first, shop());
    const { up, down } = await triggerSql(second);
    await run(second, up);
    await sell(second);
    expect((await second.driver.createSchemaBuilder().log()).upQueries).to.deep.equal([]);
    await run(second, down);
    expect((await first.driver.createSchemaBuilder().log()).upQueries).to.deep.equal([]);
    await run(first, (await triggerSql(first)).down);
    await first.query('DELETE FROM sale');
    expect(await allEvents(first)).to.have.length(1);
    await refused(historyOf(first, 'Sale').verify(), 'TRIGGERS_OUTDATED');
  });

  it('do not depend on the order of the entities', async () => {
    const reversed = await beside(await start(shop()), shop().reverse());
    expect((await reversed.driver.createSchemaBuilder().log()).upQueries).to.deep.equal([]);
  });

  it('are refused at start-up where they could not record', async () => {
    class Strict extends RowEvent {}
    const StrictEvents = new EntitySchema({
      name: 'Strict',
      target: Strict,
      columns: { source: { type: 'varchar' } } as never,
    });
    const startWith = (id, options, events = Events) => {
      const schema = new EntitySchema({ name: 'Odd', columns: { id: { type: id, primary: true } } });
      track(schema, () => events, { capture: 'triggers', ...options });
      return start([schema, events]);
    };
    await refused(startWith('int', { defaults: () => ({}) }), 'INVALID_CONFIGURATION', 'defaults');
    await refused(startWith('real', {}), 'INVALID_CONFIGURATION', 'Odd.id');
    await refused(startWith('int', {}, StrictEvents), 'INVALID_CONFIGURATION', 'Strict.source');
    await refused(startWith('int', { capture: 'trigger' }), 'INVALID_CONFIGURATION', "'triggers'");
  });
});
