import { join } from 'node:path';
import { expect } from 'chai';
import { feedOf } from 'typeorm-rowkit';
import { CATALOG, Event, listen, Product, until } from '../feed/fixtures/catalog';
import { FUTURE, onEachDatabase } from '../support/database';
import { rowkit } from './fixtures/run';

onEachDatabase(
  'the feed from the command',
  CATALOG,
  (db) => {
    const run = (...args: string[]) => rowkit('catalog.ts', db.connection, args);
    beforeEach(() => db.manager.insert(Product, { id: 1, name: 'Kettle\u001b[2J' }));

    it('follows it until Ctrl-C, for people and as JSON', async () => {
      const tails = [run('tail', '--after', '0'), run('tail', '--after', '0', '--json')];
      const printed = tails.map(() => '');
      tails.forEach(({ child }, index) => child.stdout.on('data', (text) => (printed[index] += text)));
      await until(() => printed.every((text) => text.includes('Kettle')));
      await db.manager.update(Product, 1, { price: 77 });
      await until(() => printed.every((text) => /price"?: *(0 → )?77/.test(text)));
      for (const { child } of tails) child.kill('SIGINT');
      const [lines, json] = await Promise.all(tails);
      expect(lines.out)
        .to.match(/^1 .*product 1 {2}insert[^]*\n2 .*update/)
        .and.not.include('\u001b');
      expect(
        json.out
          .trim()
          .split('\n')
          .map((line) => JSON.parse(line).position),
      ).to.deep.equal([1, 2]);
      expect([lines.code, json.code]).to.deep.equal([0, 0]);
    });

    it('shows, rewinds and removes a consumer, and says that it holds prune back', async () => {
      const consumer = await listen(feedOf(db.ds, Event), 'index');
      await consumer.caughtUp().finally(() => consumer.stop());
      expect((await run('feed', 'rewind', 'index', '0', '--yes')).out).to.include('from position 1 to 0');
      expect((await run('feed')).out).to.include('index: at 0, 1 event behind, not running');
      expect((await run('prune', '--before', FUTURE)).out).to.include('index');
      await run('feed', 'remove', 'index', '--yes');
      expect(JSON.parse((await run('feed', '--json')).out)).to.deep.equal({ position: 1, consumers: [] });
    });

    it('reads pruned events from an archive', async () => {
      const archive = await db.fresh({ entities: [Event], subscribers: [] });
      await db.manager.delete(Product, 1);
      const consumer = await feedOf(db.ds, Event).archiveTo(archive);
      await consumer.caughtUp().finally(() => consumer.stop());
      await db.history(Product).prune({ before: FUTURE });
      process.env.ROWKIT_TEST_ARCHIVE = JSON.stringify({ ...db.connection, database: archive.options.database });
      const { out } = await run(
        'search',
        '--text',
        'kettle',
        '--archive',
        join(__dirname, 'fixtures', 'catalog-archive.ts'),
      );
      expect(out).to.match(/delete[^]*insert/);
    });
  },
  ['sqlite', 'postgres'],
);
