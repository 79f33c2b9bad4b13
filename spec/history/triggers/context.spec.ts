import { expect } from 'chai';
import { EntitySchema } from 'typeorm';
import {
  fsColumn,
  historyOf,
  MemoryStorage,
  onColumnChange,
  RowkitSubscriber,
  track,
  withEventContext,
  withoutHistory,
} from 'typeorm-rowkit';
import { failure, onEachDatabase, rolledBack, times } from '../../support/database';
import { bytes } from '../../support/files';
import { warningsOf } from '../../support/warnings';
import { allEvents, Event, Events, shop } from './fixtures/shop';

const id = { type: 'int', primary: true } as const;
const Memo = new EntitySchema({ name: 'Memo', columns: { id } });
track(Memo, () => Events, { capture: 'orm' });

const Scan = new EntitySchema({
  name: 'Scan',
  columns: {
    id,
    n: { type: 'int', default: 0 },
    watched: { type: 'int', default: 0 },
    file: fsColumn({ storage: new MemoryStorage(), nullable: true }),
  },
});
track(Scan, () => Events, { capture: 'triggers' });
onColumnChange(Scan).after('watched', () => undefined);

onEachDatabase(
  'writes through a DataSource under triggers',
  () => ({ entities: [...shop(), Memo, Scan] }),
  (db) => {
    const raw = (key: number, source = db.ds) => source.query(`INSERT INTO sale (id) VALUES (${key})`);
    const actors = async () => (await allEvents(db.ds)).map(({ actor }) => actor);

    it('run as TypeORM wrote them', async () => {
      await db.manager.insert('Scan', { id: 1, file: bytes('a') });
      const verbs = async (work) => (await db.statements(work)).map((sql) => sql.split(' ')[0]);
      expect(await verbs(() => db.manager.insert('Sale', { id: 1 }))).to.deep.equal(
        await verbs(() => db.manager.insert('Tag', { id: 1 })),
      );
      expect(await verbs(() => db.manager.update('Sale', 1, { note: 'a' }))).to.deep.equal(['UPDATE']);
      expect(await verbs(() => db.manager.update('Scan', 1, { n: 1 }))).to.deep.equal(['UPDATE']);
      expect(await verbs(() => db.manager.update('Scan', 1, { watched: 1 }))).to.include('SELECT');
      expect(await verbs(() => db.ds.transaction((manager) => manager.delete('Sale', 1)))).to.have.length(3);
    });

    it('fail as TypeORM would report it, and store integers as integers', async () => {
      const error = await failure(db.ds.query('UPDATE sale SET nothing_here = 1'));
      expect(error.query).to.equal('UPDATE sale SET nothing_here = 1');
      if (db.family === 'postgres') expect(error.position).to.equal('17');
      await db.manager.insert('Sale', { id: 1, note: 12 });
      expect(await db.manager.findOneBy('Sale', { id: 1 })).to.include({ note: '12' });
    });

    it('record a file that is replaced under its key', async () => {
      await db.manager.insert('Scan', { id: 1, file: bytes('a') });
      await db.manager.update('Scan', 1, { file: bytes('b') });
      const [inserted, updated] = await allEvents(db.ds);
      expect(updated).to.deep.include({
        details: { file: inserted.details.file },
        previous: { file: inserted.details.file },
      });
    });

    it('keep an actor and a context as text', async () => {
      const texts = [`o'brien "x" \\`, '*/ DROP TABLE sale; /*', '$1 $2 $$', '? ?? :name', '', '-', 'null', '🎸 é\n'];
      for (const [index, text] of texts.entries()) {
        await withEventContext({ actor: text, context: { [text]: text } }, () =>
          db.manager.insert('Sale', { id: index, note: 'x' }),
        );
      }
      expect(
        (await allEvents(db.ds)).map(({ actor, context, details }) => [actor, context, details.note]),
      ).to.deep.equal(texts.map((text) => [text, { [text]: text }, 'x']));
    });

    it('give raw queries their own actor, side by side on one connection', async () => {
      await db.ds.transaction((manager) =>
        Promise.all(times(6, (index) => withEventContext({ actor: index }, () => raw(index, manager)))),
      );
      for (const { actor, rowId } of await allEvents(db.ds)) expect(actor).to.equal(rowId);
    });

    it('leave nothing for the next user of the connection', async () => {
      const ds = await db.join({ poolSize: 1 });
      await withEventContext({ actor: 'ann' }, () => rolledBack(ds, (manager) => raw(1, manager)));
      await raw(2, ds);
      await withoutHistory(() => raw(3, ds));
      await raw(4, ds);
      await withEventContext({ actor: 'bo' }, () => raw(5, ds));
      await withEventContext({ actor: 'cy' }, () => failure(raw(5, ds)));
      const runner = ds.createQueryRunner();
      const connection = await runner.connect();
      const sql = 'INSERT INTO sale (id) VALUES (6)';
      await new Promise((resolve) =>
        db.server.type === 'better-sqlite3'
          ? resolve(connection.exec(sql))
          : db.family === 'mysql'
            ? connection.prepare(sql, (_error, statement) => statement.execute([], resolve))
            : connection[db.family === 'sqlite' ? 'run' : 'query'](sql, resolve),
      );
      await runner.release();
      const events = await allEvents(db.ds);
      expect(events.map(({ rowId, actor, context }) => [rowId, actor, context?.rowkit])).to.deep.equal([
        ['2', null, undefined],
        ['4', null, undefined],
        ['5', 'bo', undefined],
        ['6', null, 'sql'],
      ]);
      expect(new Set(events.map(({ transactionId }) => transactionId)).size).to.equal(4);
    });

    it('share one transaction id with the other capture and with custom events', async () => {
      await db.ds.transaction(async (manager) => {
        await raw(1, manager);
        await manager.insert('Memo', { id: 1 });
        await historyOf(manager, 'Sale').record(1, 'noted');
        await manager.transaction((inner) => inner.update('Sale', 1, { note: 'a' }));
      });
      const runner = db.ds.createQueryRunner();
      for (const step of [
        () => runner.query('BEGIN'),
        () => raw(2, runner),
        () => raw(3, runner),
        () => runner.query('COMMIT'),
        () => raw(4, runner),
      ])
        await step();
      await runner.release();
      const ids = (await allEvents(db.ds)).map(({ transactionId }) => transactionId);
      expect(ids.map((each) => ids.indexOf(each))).to.deep.equal([0, 0, 0, 0, 4, 4, 6]);
    });

    it("ask the subscriber's functions, which may query, or fail for other tables", async () => {
      let known = true;
      const actor = async () => {
        await ds.query('UPDATE tag SET id = id WHERE id < 0');
        if (!known) throw new Error('No request.');
        return 'ann';
      };
      const ds = await db.join({ subscribers: [RowkitSubscriber.with({ actor })] });
      await raw(1, ds);
      known = false;

      await ds.query(db.quoted('DELETE FROM "memo"'));
      expect((await failure(raw(2, ds))).message).to.equal('No request.');
      expect(await actors()).to.deep.equal(['ann']);
    });

    it('fail where the event cannot be written', async () => {
      await failure(withEventContext({ actor: {} as never }, () => raw(1)));
      await rolledBack(db.ds, async (manager) => {
        if (db.family === 'mysql') return;
        await manager.query('DROP TABLE event');
        expect((await failure(raw(1, manager))).message).to.match(/no such table|does not exist/);
      });
      expect([await db.manager.count('Sale'), await db.manager.count(Event)]).to.deep.equal([0, 0]);
    });

    it('get their checkpoints from a job that adds only what is missing', async () => {
      await raw(1);
      const count = (from: number) =>
        db.ds.transaction(async (manager) => {
          for (let n = from; n < from + 40; n++) await manager.update('Sale', 1, { note: `n${n}` });
        });
      const add = async () => (await db.history('Sale').rebuildCheckpoints({ onlyMissing: true })).checkpoints;
      await count(0);
      expect([await add(), await add()]).to.deep.equal([1, 0]);
      await count(40);
      expect(await add()).to.equal(1);
      const events = await allEvents(db.ds);
      expect(await db.history('Sale').stateAt(1, events[70])).to.include({ note: 'n69' });
    });

    if (db.family === 'postgres') {
      it('keep their actor through a function, a long statement and a deferred trigger', async () => {
        await db.sql(`CREATE FUNCTION sell(int) RETURNS void LANGUAGE sql AS 'INSERT INTO sale (id) VALUES ($1)';
        CREATE FUNCTION later() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM sell(4); RETURN NULL; END';
        CREATE CONSTRAINT TRIGGER later AFTER INSERT ON tag INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION later()`);
        await db.ds.transaction(async (manager) => {
          await withEventContext({ actor: 'long' }, () =>
            manager.query(`INSERT INTO sale (id) VALUES (1), (2) -- ${'x'.repeat(60_000)}`),
          );
          await withEventContext({ actor: 'function' }, () => manager.query('SELECT sell(3)'));
          await withEventContext({ actor: 'deferred' }, () => manager.insert('Tag', { id: 1 }));
        });
        await db.sql('DROP FUNCTION later CASCADE');
        expect(await actors()).to.deep.equal(['long', 'long', 'function', 'deferred']);
      });

      it('need no right on the event table, also under row-level security', async () => {
        await db.manager.insert('Shop', { id: 1 });
        await db.manager.insert('Line', { id: 1, note: 'hidden', shop: { id: 1 } });
        const guest = await db.asGuest();
        const [{ role }] = await guest.query('SELECT current_user AS role');
        await db.sql(`REVOKE ALL ON event, event_id_seq FROM ${role}; ALTER TABLE line ENABLE ROW LEVEL SECURITY`);
        await withEventContext({ actor: 'guest' }, () => guest.manager.delete('Shop', 1));
        await db.sql('ALTER TABLE line DISABLE ROW LEVEL SECURITY');
        expect((await allEvents(db.ds)).at(-1)).to.include({ entity: 'line', event: 'delete', actor: 'guest' });
        expect(await guest.query(`SELECT has_function_privilege('rowkit_sale()', 'EXECUTE') AS may`)).to.deep.equal([
          { may: false },
        ]);
      });
    }

    if (db.family === 'mysql') {
      it('need no right on the event table, and go ahead with a warning where triggers cannot be seen', async () => {
        const user = `${db.connection.database.slice(7, 20)}_${db.server.name}`;
        await db.sql(`CREATE USER ${user}@'%', ${user}@localhost`);
        let warnings;
        try {
          for (const host of [`'%'`, 'localhost']) await db.sql(`GRANT SELECT, INSERT ON sale TO ${user}@${host}`);
          warnings = await warningsOf(async () => {
            const guest = await db.join({ username: user, password: '' });
            await withEventContext({ actor: 'guest' }, () => guest.manager.insert('Sale', { id: 1 }));
          });
        } finally {
          await db.sql(`DROP USER ${user}@'%', ${user}@localhost`);
        }
        expect(await actors()).to.deep.equal(['guest']);
        expect(warnings)
          .to.have.length(1)
          .and.to.match(/TRIGGER right/);
      });
    }
  },
);
