import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import { exportEvents } from 'typeorm-rowkit';
import { onEachDatabase } from '../support/database';
import { scratch } from '../support/servers';
import { COMMERCE, fillCommerce, PERSONAL } from '../viewer/fixtures/commerce';
import { rowkit } from './fixtures/run';

onEachDatabase(
  'everyday tasks with the command',
  COMMERCE,
  (db) => {
    const run = (...args: string[]) => rowkit('commerce.ts', db.connection, args);
    const people = ['--actor-entity', 'User'];
    beforeEach(() => fillCommerce(db.ds));

    it('finds a person by name, and takes back the time, the key and the transaction that it prints', async () => {
      const { out } = await run(
        'search',
        ...people,
        '--actor',
        ' bo ',
        '--since',
        'today',
        '--until',
        'Today',
        '--time-zone',
        'tokyo',
      );
      const [, time, transaction] =
        /^(.* Asia\/Tokyo) {2}product_variant_price 9 {2}update {2}by Bo Öztürk \(2\)\n {2}transaction (\S+)/.exec(out);
      expect((await run('state', 'ProductVariantPrice', '#9', '--at', time)).out).to.match(/price: +2500/);
      expect((await run('undo', transaction.slice(0, 8))).out).to.match(
        /product_variant_price 9 {2}update\n {4}price: +2500 → 3000/,
      );
      expect(await run('search', ...people, '--actor', 'Zed')).to.include({
        code: 0,
        out: "No event meets these filters. No actor is called 'Zed'.\n",
      });
    });

    it('exports the file that exportEvents gives, and overwrites none', async () => {
      const [file, expected] = [
        join(scratch(), 'customers.csv'),
        (await buffer(exportEvents(db.ds, { entity: 'Customer' }))).toString(),
      ];
      expect((await run('export', '--entity', 'customer')).out).to.equal(expected);
      expect([
        (await run('export', '--entity', 'customer', '-o', file)).code,
        (await run('export', '-o', file)).code,
      ]).to.deep.equal([0, 2]);
      expect(readFileSync(file, 'utf8')).to.equal(expected);
    });

    it('says where an erased value still is, and erases it until a dump has none', async () => {
      expect((await run('erase', 'Customer', '4', '-p', 'emailAddress')).out).to.match(
        /tables still hold[^]*Customer 4: emailAddress[^]*other places[^]*Order 7: context/,
      );
      expect((await run('erase-values', ...PERSONAL)).out).to.match(
        /Would erase[^]*tables still hold[^]*Order 7: shipping[^]*Refund 1: cause/,
      );
      await db.manager.delete('Customer', 4);
      await db.manager.update('Order', 7, { shipping: {} });
      await db.manager.update('Refund', 1, { cause: 'Dented' });
      const erasing = run('erase-values', '-', '--yes');
      erasing.child.stdin.end([...PERSONAL, 'Mieke', 'Jansen', ''].join('\r\n'));
      expect((await erasing).out).to.include('The erasure is complete');
      expect(JSON.stringify(await db.sql('SELECT * FROM "event"')))
        .to.include('X7K2QP')
        .and.not.match(/mieke|jansen|3161111|keizersgracht/i);
    });

    it("points out a former value and a neighbour's, and can leave the neighbour alone", async () => {
      await db.manager.update('Refund', 1, { cause: 'Left at Long Quay 12' });
      await db.manager.update('Order', 7, { shipping: { street: 'Long Quay 120' } });
      const { out } = await run('erase-values', 'Long Quay 12');
      expect(out).to.match(
        /someone else's.*\n {2}Order 7: shipping\nThe same properties have had other values.*\n {2}\S/,
      );
      await run('erase-values', 'Long Quay 12', '--whole-words', '--yes');
      expect(JSON.stringify(await db.sql('SELECT * FROM "event"')))
        .to.include('Long Quay 120')
        .and.not.include('Left at');
    });

    it('erases an actor by its id, and never by a name', async () => {
      expect(await run('erase-actor', 'ann', ...people, '--yes'))
        .to.include({ code: 2 })
        .and.have.property('err')
        .that.includes('1 (Ann Lee)');
      expect((await run('erase-actor', '1', '--context', ...people, '--yes')).out).to.equal(
        'Removed the actor 1 (Ann Lee), and the context, from 2 events.\n',
      );
    });
  },
  ['sqlite'],
);
