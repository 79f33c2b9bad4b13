import { expect } from 'chai';
import { historyOf, searchEvents, undoTransaction } from 'typeorm-rowkit';
import { release } from '../../fixtures/ledger';
import { FUTURE, onEachDatabase } from '../../support/database';
import { connectionTo } from '../../support/servers';

const entities = release();

onEachDatabase(
  'with a replica that lags, history',
  entities,
  (db) => {
    /** The second database stands for a replica that has yet to get any change. */
    async function replicated() {
      await db.fresh();
      return db.join({ replication: { master: db.connection, slaves: [await connectionTo(db.server, 'spare')] } });
    }

    it('is read from the primary, so that an undo takes the last event', async () => {
      const ds = await replicated();
      const history = historyOf(ds, 'Account');
      await ds.manager.insert('Account', { id: 1, name: 'Ann' });
      await ds.manager.update('Account', 1, { name: 'Anne' });
      expect([await ds.manager.count('Account'), await history.count(1)]).to.deep.equal([0, 2]);
      expect((await searchEvents(ds, {})).events).to.have.length(2);
      await undoTransaction(ds, (await history.events(1)).at(-1).transactionId);
      expect(await history.stateAt(1, FUTURE)).to.include({ name: 'Ann' });
    });

    it("is read from the replica only through that replica's own manager", async () => {
      const ds = await replicated();
      await ds.manager.insert('Account', { id: 1 });
      const runner = ds.createQueryRunner('slave');
      expect(await historyOf(runner.manager, 'Account').events(1)).to.deep.equal([]);
      await runner.release();
    });
  },
  ['postgres', 'mysql'],
);
