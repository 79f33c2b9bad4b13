import { expect } from 'chai';
import { CAPTURES, release, text } from '../fixtures/ledger';
import { failure, onEachDatabase } from '../support/database';

for (const capture of CAPTURES) {
  const entities = release({ name: { ...text, unique: true } }, { capture });

  onEachDatabase(`the stack of a failed query, under '${capture}',`, entities, (db) => {
    // Mocha lifts V8's limit of ten frames.
    const { stackTraceLimit } = Error;
    afterEach(() => (Error.stackTraceLimit = stackTraceLimit));
    beforeEach(async () => {
      Error.stackTraceLimit = 10;
      await db.manager.insert('Account', [
        { id: 1, name: 'Ann' },
        { id: 2, name: 'Bo' },
      ]);
    });

    const calls = {
      insert: (manager) => manager.insert('Account', { id: 3, name: 'Ann' }),
      update: (manager) => manager.update('Account', 2, { name: 'Ann' }),
      save: (manager) => manager.save('Account', { id: 2, name: 'Ann' }),
      // These two are TypeORM's own, and it keeps their callers only where the driver answers with a promise.
      ...(['postgres', 'better-sqlite3'].includes(db.server.type) && {
        query: (manager) => manager.query(`UPDATE account SET name = 'Ann'`),
        find: (manager) => manager.createQueryBuilder('Account', 'a').where('nonsense').getMany(),
      }),
    };
    for (const [name, call] of Object.entries(calls)) {
      it(`names the function that called ${name}`, async () => {
        async function renameCustomer(manager) {
          await call(manager);
        }
        expect((await failure(renameCustomer(db.manager))).stack).to.include('renameCustomer');
        expect((await failure(db.ds.transaction(renameCustomer))).stack).to.include('renameCustomer');
      });
    }
  });
}
