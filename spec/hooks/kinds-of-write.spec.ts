import { expect } from 'chai';
import { failure, times } from '../support/database';
import { Account, Entry, on, withAccounts } from '../fixtures/accounts';

withAccounts('hooks', (db, { load, events, book, spy, ways }) => {
  for (const [way, write] of Object.entries(ways)) {
    describe(`under ${way}`, () => {
      it('get the old and the new value, and the row as an instance', async () => {
        const seen = [];
        on.before = on.after = function (from, to, context) {
          seen.push([
            from,
            to,
            this instanceof Account,
            this === context.entity,
            this.amount,
            this.note,
            context.property,
            context.changes,
          ]);
        };
        await write(db.manager, 20);
        expect(seen).to.deep.equal(
          times(2, () => [10, 20, true, true, 20, '', 'amount', { amount: { from: 10, to: 20 } }]),
        );
      });

      it('write what a before hook assigns in the same UPDATE, and start no further hooks', async () => {
        const seen = spy('after', 'before note', 'after note');
        on.before = function (_from, to) {
          Object.assign(this, { amount: to + 1, note: 'adjusted' });
        };
        const result = await write(db.manager, 20);
        expect(await load()).to.include({ amount: 21, note: 'adjusted' });
        if (way.startsWith('save')) expect(result).to.include({ amount: 21, note: 'adjusted' });
        expect(await events()).to.deep.equal([{ amount: 21, note: 'adjusted' }]);
        expect(seen).to.deep.equal([['after', 10, 21]]);
      });

      for (const kind of ['before', 'around', 'after']) {
        it(`undo the whole call when the ${kind} hook throws, also inside a transaction that carries on`, async () => {
          const error = new RangeError('Overdrawn.');
          on[kind] = async (...args) => {
            if (kind === 'around') await args.shift()();
            await book(args[0], args[1], args[2]);
            throw error;
          };
          expect(await failure(write(db.manager, 20))).to.equal(error);
          await db.ds.transaction(async (manager) => {
            await manager.insert(Account, { id: 2 });
            expect(await failure(write(manager, 20))).to.equal(error);
            await manager.insert(Account, { id: 3 });
          });
          expect([
            (await load()).amount,
            await events(),
            await db.manager.count(Entry),
            await db.manager.count(Account),
          ]).to.deep.equal([10, [], 0, 3]);
        });
      }
    });
  }
});
