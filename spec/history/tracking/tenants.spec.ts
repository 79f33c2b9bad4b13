import { expect } from 'chai';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import {
  historyOf,
  RowEvent,
  searchEvents,
  Tracked,
  triggerSql,
  undoTransaction,
  withEventContext,
} from 'typeorm-rowkit';
import { CAPTURES, Event, release, text } from '../../fixtures/ledger';
import { FUTURE, moment, onEachDatabase, refused } from '../../support/database';
import { connectionTo } from '../../support/servers';
import { warningsOf } from '../../support/warnings';

/** Gives each tenant an account 1 and changes it, and expects each to see and revert only its own. */
async function expectSeparate(tenants: Record<string, (work) => Promise<unknown>>) {
  const each = async (work) => {
    for (const [name, within] of Object.entries(tenants)) await within((manager) => work(manager, name));
  };
  await each((manager, name) => manager.insert('Account', { id: 1, name }));
  const then = await moment();
  await each((manager) => manager.update('Account', 1, { name: 'changed' }));
  await each(async (manager, name) => {
    expect(await historyOf(manager, 'Account').count(1)).to.equal(2);
    expect(await historyOf(manager, 'Account').revert(1, then)).to.include({ name });
  });
}

for (const capture of CAPTURES) {
  const entities = (events = {}, tracking = {}) => release({ name: text }, { capture, ...tracking }, events);

  @Entity('audit_event')
  class AuditEvent extends RowEvent {}

  @Entity('note')
  @Tracked(() => AuditEvent, { capture })
  class Note {
    @PrimaryColumn('varchar') tenant: string;
    @PrimaryColumn('int') id: number;
    @Column('varchar') body: string;
  }

  onEachDatabase(`tenants in a column, under '${capture}',`, [AuditEvent, Note], (db) => {
    it('have their own histories by the key, and are searched by the context', async () => {
      for (const tenant of ['a', 'b'])
        await withEventContext({ context: { tenant } }, () => db.manager.insert(Note, { tenant, id: 1, body: tenant }));
      const then = await moment();
      await db.manager.delete(Note, { id: 1 });
      expect(await db.history(Note).revert({ tenant: 'a', id: 1 }, then)).to.include({ body: 'a' });
      const { events } = await searchEvents(db.ds, { context: { tenant: 'b' } });
      expect(events.map(({ details }) => details.body)).to.deep.equal(['b']);
    });
  });

  onEachDatabase(`tenants in databases, under '${capture}',`, [], (db) => {
    const open = async (slot: string, own = entities()) =>
      db.join({ ...(await connectionTo(db.server, slot)), entities: own, dropSchema: true, synchronize: true });

    it('have their own histories, from the same entities', async () => {
      const shared = entities();
      const [a, b] = [await open('spare', shared), await open('tenant', shared)];
      await expectSeparate({ a: (work) => work(a.manager), b: (work) => work(b.manager) });
    });

    if (db.family === 'mysql' && capture === 'triggers') {
      it('take no write in one that USE has chosen, and that lacks the triggers', async () => {
        const [ds, bare] = [await open('spare'), await open('tenant', entities({}, { capture: 'orm' }))];
        const runner = ds.createQueryRunner();
        await runner.manager.insert('Account', { id: 1 });
        await runner.query(`USE ${bare.options.database}`);
        await refused(runner.manager.insert('Account', { id: 1 }), 'TRIGGERS_OUTDATED', 'missing');
        await runner.release();
      });
    }
  });

  onEachDatabase(
    `tenants in schemas, under '${capture}',`,
    [],
    (db) => {
      beforeEach(() => db.sql('CREATE SCHEMA one; CREATE SCHEMA two'));
      afterEach(() => db.sql('DROP SCHEMA IF EXISTS one, two, three, audit CASCADE'));
      const open = (schema: string, synchronize = true, own = entities()) =>
        db.join({ schema, synchronize, entities: own });
      const onPath = (schema: string, synchronize = false) =>
        db.join({ entities: entities(), synchronize, extra: { options: `-c search_path=${schema}` } });
      const within = (ds, sql: string) => (work) =>
        ds.transaction((manager) => manager.query(sql).then(() => work(manager)));
      const insert = (manager, id = 1) => manager.insert('Account', { id });

      it('have their own histories, with a DataSource each', async () => {
        const [one, two] = [await open('one'), await open('two')];
        await expectSeparate({ one: (work) => work(one.manager), two: (work) => work(two.manager) });
      });

      it('have their own histories, chosen by search_path', async () => {
        for (const schema of ['one', 'two']) await open(schema);
        const ds = await db.join({ entities: entities(), poolSize: 1 });
        await expectSeparate({
          one: within(ds, 'SET LOCAL search_path = one'),
          two: within(ds, `SELECT set_config('search_path', 'two', true)`),
        });
      });

      it('get a warning, and no change by a mixed history, where they share an event table', async () => {
        await db.sql('CREATE SCHEMA audit');
        const sharing = (tracking = {}) => entities({ schema: 'audit' }, tracking);
        const one = await open('one', true, sharing());
        await insert(one.manager);
        await historyOf(one, 'Account').revert(1, FUTURE);
        expect(String(await warningsOf(() => open('two', true, sharing())))).to.include('may be mixed');
        const [history, [{ transactionId }]] = [historyOf(one, 'Account'), await one.manager.find(Event)];
        for (const call of [
          () => history.revert(1, FUTURE),
          () => history.erase(1),
          () => history.prune({ before: FUTURE }),
          () => history.verify({ repair: true }),
          () => undoTransaction(one, transactionId),
        ])
          await refused(call, 'INVALID_CONFIGURATION', 'audit', 'two');
        let renamed;
        await warningsOf(async () => (renamed = await open('one', true, sharing({ name: 'client' }))));
        await renamed.manager.update('Account', 1, { name: 'again' });
        await refused(() => historyOf(renamed, 'Account').revert(1, FUTURE), 'INVALID_CONFIGURATION', 'audit');
        await historyOf(await open('one', true, sharing({ name: 'account' })), 'Account').revert(1, FUTURE);
      });

      if (capture === 'orm') return;

      it("never record into the template's table from a schema that was renamed from it", async () => {
        await open('one');
        await db.sql('ALTER SCHEMA one RENAME TO three; CREATE SCHEMA one');
        const [template, three] = [await open('one'), await open('three', false)];
        await refused(insert(three.manager), 'TRIGGERS_OUTDATED', 'records into one.event');
        await refused(three.query('INSERT INTO three.account (id) VALUES (1)'), 'TRIGGERS_OUTDATED', 'another schema');
        await three.synchronize();
        await insert(three.manager);
        expect([await template.manager.count(Event), await three.manager.count(Event)]).to.deep.equal([0, 1]);
      });

      const clone = () =>
        db.sql(
          'CREATE TABLE two.account (LIKE one.account INCLUDING ALL); CREATE TABLE two.event (LIKE one.event INCLUDING ALL)',
        );

      for (const sql of [
        'SET LOCAL search_path = two',
        "SET LOCAL SCHEMA 'two'",
        `SELECT set_config('search_path', 'two', true)`,
      ]) {
        it(`take no write in a clone without triggers, after ${sql}`, async () => {
          const ds = await onPath('one', true);
          await insert(ds.manager);
          await clone();
          await refused(within(ds, sql)(insert), 'TRIGGERS_OUTDATED', 'missing');
          await insert(ds.manager, 2);
          const tenant = await open('two', false);
          for (const statement of (await triggerSql(tenant)).up) await tenant.query(statement);
          await within(ds, sql)(insert);
          expect(await db.sql('SELECT event FROM two.event')).to.deep.equal([{ event: 'insert' }]);
        });
      }

      it('take no write in a clone that a function has chosen, in the middle of a transaction', async () => {
        await open('one');
        await clone();
        await db.sql(
          `CREATE FUNCTION one.enter() RETURNS text LANGUAGE sql AS $$ SELECT set_config(lower('SEARCH_PATH'), 'two', true) $$`,
        );
        const writes = (await onPath('one')).transaction(async (manager) => {
          await insert(manager);
          await manager.query('SELECT enter()');
          await insert(manager);
        });
        await refused(writes, 'TRIGGERS_OUTDATED', 'missing');
      });

      it('record the rows of a partition in another schema', async () => {
        await db.sql(`CREATE TABLE one.account (id int PRIMARY KEY, name varchar) PARTITION BY HASH (id);
          CREATE TABLE two.part PARTITION OF one.account FOR VALUES WITH (MODULUS 1, REMAINDER 0)`);
        const own = entities();
        own[1].options.synchronize = false;
        const { manager } = await open('one', true, own);
        await insert(manager);
        expect(await manager.count(Event)).to.equal(1);
      });
    },
    ['postgres'],
  );
}
