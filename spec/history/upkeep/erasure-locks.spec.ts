import { expect } from 'chai';
import { historyOf, undoTransaction } from 'typeorm-rowkit';
import { Event, release } from '../../fixtures/ledger';
import { onEachDatabase } from '../../support/database';

onEachDatabase(
  "in a transaction on InnoDB, work on one row's history",
  release(),
  (db) => {
    async function begin(ds = db.ds) {
      const runner = ds.createQueryRunner();
      await runner.query('SET innodb_lock_wait_timeout = 2');
      await runner.startTransaction();
      await runner.manager.count(Event);
      return runner;
    }
    async function end(...runners) {
      for (const runner of runners) await runner.commitTransaction().finally(() => runner.release());
    }

    const calls = {
      erase: (manager) => historyOf(manager, 'Account').erase(3),
      'erase of a property': (manager) => historyOf(manager, 'Account').erase(3, { properties: ['name'] }),
      undo: async (manager) => undoTransaction(manager, (await db.history('Account').events(3))[0].transactionId),
    };
    for (const [name, call] of Object.entries(calls)) {
      it(`neither waits for the writer of its neighbours nor stops it: ${name}`, async () => {
        await db.manager.insert('Account', { id: 3, name: 'Anna' });
        const ds = await db.join();
        const [live, own] = [await begin(ds), await begin(ds)];
        // As text, these keys lie on either side of 3.
        await live.manager.insert('Account', { id: 30 });
        await call(own.manager);
        await live.manager.insert('Account', { id: 29 });
        await end(live, own);
        await db.expectAgreement('Account');
      });
    }

    for (const poolSize of [1, 2]) {
      it(`erases what is newer than the snapshot, and its own events, on a pool of ${poolSize}`, async () => {
        await db.manager.insert('Account', { id: 3, name: 'first secret' });
        const own = await begin(await db.join({ poolSize }));
        await db.manager.update('Account', 3, { name: 'second secret' });
        await own.manager.update('Account', 3, { name: 'third secret' });
        expect(await historyOf(own.manager, 'Account').erase(3)).to.include({ removed: 3 });
        await end(own);
        expect(await db.names('Account', 3)).to.deep.equal(['erase']);
      });
    }
  },
  ['mysql'],
);
