import { expect } from 'chai';
import { historyOf, searchEvents, undoTransaction, withEventContext } from 'typeorm-rowkit';
import { CAPTURES, Event, release } from '../../fixtures/ledger';
import { collect, FUTURE, moment, onEachDatabase } from '../../support/database';
import { connectionTo } from '../../support/servers';

onEachDatabase(
  'an actor in a database whose own character set is narrow',
  [],
  (db) => {
    for (const capture of CAPTURES) {
      it(`keeps an emoji under '${capture}'`, async () => {
        const connection = await connectionTo(db.server, 'latin');
        await db.sql(`ALTER DATABASE ${connection.database} CHARACTER SET latin1`);
        const ds = await db.fresh({ ...connection, entities: release(undefined, { capture }) });
        const author = { actor: 'Zoë 🎸', context: { note: '李' } };
        await withEventContext(author, () => ds.manager.insert('Account', { id: 1, name: 'é' }));
        expect((await searchEvents(ds, { actor: author.actor })).events[0]).to.deep.include(author);
        expect((await ds.driver.createSchemaBuilder().log()).upQueries).to.deep.equal([]);
      });
    }
  },
  ['mysql'],
);

onEachDatabase(
  'a UUID',
  release({ id: { type: 'uuid', primary: true } }),
  (db) => {
    it('finds its history in each spelling that finds its row', async () => {
      const id = '0b0e8a52-3b1c-4c7e-9a55-2f8f4a7d1c10';
      const digits = id.replaceAll('-', '');
      await db.manager.insert('Account', { id: digits });
      for (const spelling of [id, digits, digits.toUpperCase(), `{${id}}`, digits.replace(/(.{4})(?!$)/g, '$1-')]) {
        expect(await db.manager.countBy('Account', { id: spelling })).to.equal(1);
        expect(await db.history('Account').stateAt(spelling, FUTURE)).to.deep.equal({ id });
      }
      const [{ transactionId }] = await db.manager.find(Event);
      expect(await undoTransaction(db.ds, transactionId.replaceAll('-', ''))).to.include({ deleted: 1 });
    });
  },
  ['postgres'],
);

onEachDatabase(
  'JSON past 3,000 levels that a trigger has recorded',
  release({ tree: { type: 'simple-json', nullable: true } }, { capture: 'triggers' }),
  (db) => {
    const deep = `${'['.repeat(20_000)}${']'.repeat(20_000)}`;
    const history = () => db.history('Account');
    const plant = async () => {
      await db.manager.insert('Account', [{ id: 1, tree: [] }, { id: 2 }]);
      await db.ds.query(`UPDATE account SET tree = '${deep}' WHERE id = 1`);
    };

    it('is shown as text, blocks no read, and can be put back', async () => {
      await plant();
      const then = await moment();
      await db.expectAgreement('Account');
      await db.ds.query('UPDATE account SET tree = NULL');
      const { events } = await searchEvents(db.ds, { changed: 'tree' });
      expect(JSON.parse(JSON.stringify(events[1].details))).to.deep.equal({ tree: { $rowkit: 'raw', text: deep } });
      expect(await collect(history().allAt(then))).to.have.length(2);
      await history().revert(1, then);
      expect(await db.sql('SELECT tree FROM account WHERE id = 1')).to.deep.equal([{ tree: deep }]);
    });

    for (const [name, remove] of Object.entries({
      erase: () => history().erase(1),
      'erase of its property': () => history().erase(1, { properties: ['tree'] }),
      prune: () => db.ds.query('UPDATE account SET tree = NULL').then(() => history().prune({ before: FUTURE })),
    })) {
      it(`is removed by ${name}`, async () => {
        await plant();
        await remove();
        expect(JSON.stringify(await db.manager.find(Event))).not.to.include('[[[');
        expect(await historyOf(db.ds, 'Account').count(2)).to.equal(1);
      });
    }
  },
);
