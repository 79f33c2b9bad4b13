import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { expect } from 'chai';
import { as, Customer, Line, Order, withShop } from '../fixtures/shop';
import { moment } from '../support/database';

const MAIN = join(__dirname, '..', '..', 'dist', 'cli', 'main.js');

withShop(
  "the command's questions",
  (db, { stock, found }) => {
    let child, then: string;
    const rowkit = (...args: string[]) =>
      new Promise<{ code: number; out: string; err: string }>((resolve) => {
        const env = { ...process.env, ROWKIT_TEST_CONNECTION: JSON.stringify(db.connection) };
        const all = [
          '-r',
          join(__dirname, '../support/register.js'),
          MAIN,
          '-d',
          join(__dirname, 'fixtures/shop.ts'),
          ...args,
        ];
        child = execFile(process.execPath, all, { env }, (error, out, err) =>
          resolve({ code: Number(error?.code ?? 0), out, err }),
        );
      });
    const json = async (...args: string[]) => JSON.parse((await rowkit(...args, '--json')).out);

    beforeEach(async () => {
      await stock();
      then = (await moment()).toISOString();
      await as('ann', () => db.manager.update(Order, 1, { total: 0 }), { ticket: 42 });
      await as('bo', () => db.manager.delete(Line, 2));
    });

    it('searches events and transactions, and prints nothing but JSON although the application logs', async () => {
      const { events } = await json(
        'search',
        '--actor',
        'ann',
        '--since',
        '2d',
        '--changed',
        'total',
        '--to',
        '0',
        '--context',
        'ticket=42',
      );
      expect(events.map(({ previous }) => previous)).to.deep.equal([{ total: 10 }]);
      expect((await rowkit('transactions', '--entity', 'line', '-n', '1')).out).to.match(
        /^\S+ {2}\S{36} {2}by bo\n {4}line: 1 delete\n\nFor older ones, add --cursor \S+\n$/,
      );
      expect((await rowkit('show', events[0].transactionId)).out)
        .to.include('orders 1  update  by ann')
        .and.include('total: 10 → 0');
    });

    it('follows relations in log, state, revert and erase', async () => {
      expect((await rowkit('log', 'Order', '1', '--with', 'lines', '-n', '1')).out)
        .to.include('line 2  delete')
        .and.not.include('update');
      expect(
        (await json('state', 'Order', '1', '--at', then, '--with', 'lines,payments.refunds')).payments[0].refunds,
      ).to.have.length(1);
      const revert = ['revert', 'Order', '1', '--at', then, '--with', 'lines'];
      const { out, err } = await rowkit(...revert);
      expect([
        out.includes('Would put'),
        err.includes('NestJS providers do not run'),
        (await found()).lines.length,
      ]).to.deep.equal([true, true, 1]);
      expect(await json(...revert, '--yes'))
        .to.include({ dryRun: false })
        .and.have.property('notice');
      expect((await found()).lines).to.have.length(2);
      await rowkit('erase', 'Order', '1', '--with', 'lines', '--yes');
      expect(await db.names(Line, 1)).to.deep.equal(['erase']);
    });

    it('speaks of flags in its errors', async () => {
      await db.manager.update(Customer, 1, { pin: '1' });
      const { transactionId } = (await db.history(Customer).events(1)).at(-1);
      expect((await rowkit('undo', transactionId)).err)
        .to.include('--skip-unrecorded')
        .and.not.include('skipUnrecorded');
      expect((await rowkit('prune', '--before', 'last week')).err)
        .to.include('--before is')
        .and.not.include('DateTime');
      expect((await rowkit('search', '--cursor', 'x')).err).to.include('--cursor is');
    });

    it('serves the viewer on loopback behind a token, until Ctrl-C', async () => {
      const ending = rowkit('view', '--json');
      const { url } = JSON.parse(String(await once(child.stdout, 'data')));
      expect(url).to.match(/^http:\/\/127\.0\.0\.1:\d+\/[0-9a-f]{48}\/$/);
      expect(await (await fetch(`${url}?entity=Order&key=1`)).text()).to.include('Order #1');
      expect((await fetch(new URL('/', url))).status).to.equal(403);
      child.kill('SIGINT');
      expect(await ending).to.include({ code: 0 });
    });
  },
  ['sqlite'],
);
