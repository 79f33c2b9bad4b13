import { expect } from 'chai';
import { undoTransaction } from 'typeorm-rowkit';
import { failure, onEachDatabase } from '../../support/database';
import { allEvents, Event, outsideClient, shop } from './fixtures/shop';

onEachDatabase(
  'a client that has never loaded the library',
  () => ({ entities: shop({ redact: ['pin'] }) }),
  (db) => {
    let client, seen: number;
    const tables = async () => {
      const all = [];
      for (const table of ['sale', 'line', 'sale_tags_tag'])
        all.push(await db.sql(`SELECT * FROM "${table}" ORDER BY 1, 2`));
      return all;
    };
    /** The events since the last call. */
    const news = async () => {
      const events = (await allEvents(db.ds)).slice(seen);
      seen += events.length;
      return events;
    };
    const summary = (events) => events.map(({ entity, rowId, event }) => `${event} ${entity} ${rowId}`);
    const undo = async (events) => {
      expect(new Set(events.map(({ transactionId }) => transactionId)).size).to.equal(1);
      await undoTransaction(db.ds, events[0].transactionId, { skipUnrecorded: true });
    };

    beforeEach(async () => {
      client = await outsideClient(db);
      await db.manager.insert('Shop', [{ id: 1 }, { id: 2 }]);
      await db.manager.insert('Tag', { id: 1 });
      await db.manager.save('Sale', [
        { id: 1, code: 'a', shop: { id: 1 }, pickup: { id: 1 }, tags: [{ id: 1 }] },
        { id: 2, code: 'b', shop: { id: 2 }, pickup: { id: 1 } },
      ]);
      await db.manager.insert('Line', [
        { id: 1, sale: { id: 1 }, shop: { id: 1 } },
        { id: 2, sale: { id: 1 } },
      ]);
      seen = await db.manager.count(Event);
    });
    afterEach(async () => {
      await client.close();
      await db.expectAgreement('Sale', 'Line');
    });

    it('has each write recorded once, as one that can be undone by itself', async () => {
      await client.run(`INSERT INTO sale (id, note) VALUES (3, 'new')`);
      await client.run(`UPDATE sale SET note = 'NEW ', pin = 'hush' WHERE id = 3`);
      await client.run(`UPDATE sale SET note = note WHERE id = 3`);
      await client.run(`DELETE FROM sale WHERE id = 3`);
      const events = await news();
      expect(summary(events)).to.deep.equal(['insert sale 3', 'update sale 3', 'delete sale 3']);
      const context = { rowkit: 'sql', ...(db.family !== 'sqlite' && { user: db.connection.username }) };
      expect(events[1]).to.deep.include({
        actor: null,
        context,
        details: { note: 'NEW ', pin: { $rowkit: 'redacted' } },
      });
      expect(Math.abs(Date.now() - events[1].triggeredOn.getTime())).to.be.below(60_000);
      await undo(events.slice(2));
      expect(await db.manager.findOneBy('Sale', { id: 3 })).to.include({ note: 'NEW ' });
    });

    it('has a cascade from an untracked table recorded, each row once', async () => {
      const before = await tables();
      await client.run('DELETE FROM shop WHERE id = 1');
      const events = await news();
      // A database may null a row's key on the way to deleting it.
      expect(summary(events).filter((each) => each !== 'update sale 1')).to.have.members([
        'delete line 1',
        'delete line 2',
        'unlink sale 1',
        'delete sale 1',
        'update sale 2',
      ]);
      await db.manager.insert('Shop', { id: 1 });
      await undo(events);
      expect(await tables()).to.deep.equal(before);
    });

    it('has a changed key recorded, with all that follows it', async () => {
      await client.run('UPDATE shop SET id = 7 WHERE id = 2');
      expect(await news())
        .to.have.length(1)
        .and.nested.deep.property('[0].details', { 'shop.id': 7 });
      await client.run('UPDATE sale SET id = 9 WHERE id = 1');
      expect(summary(await news())).to.have.members([
        'delete sale 1',
        'insert sale 9',
        'unlink sale 1',
        'link sale 9',
        'update line 1',
        'update line 2',
      ]);
    });

    it('leaves no event from a write that fails or is rolled back', async () => {
      await failure(client.run(`UPDATE sale SET code = 'same'`));
      for (const sql of ['BEGIN', 'DELETE FROM shop', 'ROLLBACK']) await client.run(sql);
      expect(await news()).to.deep.equal([]);
    });

    it('can name its actor, and group its writes', async () => {
      const id = '0b0e8a52-3b1c-4c7e-9a55-2f8f4a7d1c10';
      const [naming, ending] = {
        postgres: [`SET LOCAL rowkit.actor = 'ann'; SET LOCAL rowkit.transaction_id = '${id}'`, 'SELECT 1'],
        mysql: [
          `SET @rowkit_actor = 'ann', @rowkit_transaction_id = '${id}'`,
          'SET @rowkit_actor = NULL, @rowkit_transaction_id = NULL',
        ],
        sqlite: [
          `INSERT INTO rowkit_context (actor, transaction_id) VALUES ('ann', '${id}')`,
          'DELETE FROM rowkit_context',
        ],
      }[db.family];
      const write = (key: number) => `UPDATE line SET note = 'n${key}' WHERE id = ${(key % 2) + 1}`;
      for (const sql of ['BEGIN', naming, write(1), write(2), ending, 'COMMIT', write(3)]) await client.run(sql);
      expect((await news()).map(({ actor, transactionId }) => [actor, transactionId === id])).to.deep.equal([
        ['ann', true],
        ['ann', true],
        [null, false],
      ]);
    });

    if (db.family === 'postgres') {
      it('has a TRUNCATE recorded, or refused where it cannot see every row', async () => {
        const before = await tables();
        await client.run('BEGIN ISOLATION LEVEL REPEATABLE READ');
        expect((await failure(client.run('TRUNCATE line'))).message).to.include('Use DELETE');
        await client.run('ROLLBACK');
        await client.run('TRUNCATE sale CASCADE');
        await undo(await news());
        expect(await tables()).to.deep.equal(before);
      });
    } else {
      for (const recursive of db.family === 'sqlite' ? ['OFF', 'ON'] : ['']) {
        it(`has the rows that REPLACE removes recorded ${recursive && `with recursive_triggers ${recursive}`}`, async () => {
          if (recursive) await client.run(`PRAGMA recursive_triggers = ${recursive}`);
          await db.manager.insert('Sale', { id: 3, code: 'c' });
          const [before] = [await tables(), await news()];
          await client.run(`INSERT ${recursive && 'OR '}IGNORE INTO sale (id) VALUES (1)`);
          await client.run(`REPLACE INTO sale (id, code) VALUES (2, 'c')`);
          const events = await news();
          expect(summary(events)).to.have.members(['delete sale 2', 'delete sale 3', 'insert sale 2']);
          await undo(events);
          expect(await tables()).to.deep.equal(before);
        });
      }
    }
  },
);
