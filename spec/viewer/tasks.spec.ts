import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { expect } from 'chai';
import type { Browser, Page } from 'playwright-core';
import { RowkitSubscriber } from 'typeorm-rowkit';
import { createViewer } from 'typeorm-rowkit/viewer';
import { launchBrowser } from '../support/browser';
import { onEachDatabase } from '../support/database';
import { COMMERCE, fillCommerce } from './fixtures/commerce';

onEachDatabase(
  'everyday tasks in a browser, on a schema of forty tables',
  { entities: COMMERCE, subscribers: [RowkitSubscriber.with({ actorEntity: 'User' })] },
  (db) => {
    let browser: Browser, server: Server, base: string;
    before(async function () {
      browser = await launchBrowser(this);
      const undo = { authorize: () => true, actor: () => 2 };
      server = createServer(createViewer(db.ds, { authorize: () => true, timeZone: 'Europe/Amsterdam', undo }));
      await once(server.listen(0, '127.0.0.1'), 'listening');
      base = `http://127.0.0.1:${(server.address() as AddressInfo).port}/admin/history`;
    });
    after(async () => {
      await browser?.close();
      server?.close();
    });

    for (const width of [360, 1100]) {
      describe(`at ${width} pixels`, () => {
        let page: Page;
        const text = async () => (await page.locator('main').innerText()).replace(/\s+/g, ' ');
        const look = async (name: string) => {
          await page.waitForLoadState();
          expect(await page.locator('html').evaluate((root) => root.scrollWidth), name).to.equal(width);
          if (process.env.ROWKIT_SCREENSHOTS)
            await page.screenshot({
              path: join(process.env.ROWKIT_SCREENSHOTS, `${name}-${width}.png`),
              fullPage: true,
            });
        };
        const step = async (name: string, act: () => Promise<unknown>) => {
          await Promise.all([page.waitForEvent('load'), act()]);
          await look(name);
        };
        const search = async (typed: string) => {
          await page.getByRole('searchbox').fill(typed);
          await step('search', () => page.keyboard.press('Enter'));
        };
        const follow = (name: string, picture: string) =>
          step(picture, () => page.getByRole('link', { name, exact: true }).first().click());

        beforeEach(async () => {
          await fillCommerce(db.ds);
          page = await browser.newPage({ viewport: { width, height: 800 } });
          await page.goto(base);
        });
        afterEach(() => page.close());

        it("tells who changed a product's price, from the product's name", async () => {
          await search('travel kettle');
          await step('product', () => page.locator('a[href*="entity=Product&"]').first().click());
          expect(await text()).to.match(
            /Bo Öztürk .* Europe\/Amsterdam .*ProductVariantPrice #9 of TK-1 .*price 3000 → (became )?2500/,
          );
          expect(await page.locator('dt:visible').allInnerTexts()).to.deep.equal(['price']);
        });

        it('finds a row by words that stand in separate columns, or follow its kind', async () => {
          await search('Jansen, Mieke');
          expect(await text()).to.include('Customer Mieke Jansen');
          await search('order #x7k2');
          expect(await text()).to.include('Order X7K2QP');
        });

        it('tells what happened to an order, down to its refund', async () => {
          await search(' x7k2 ');
          await follow('Order X7K2QP', 'order');
          expect(await text()).to.match(/deleted OrderLine .* Ann Lee .* created Refund /);
          expect(await page.locator('input[name=with]:visible').count()).to.equal(0);
        });

        it('tells what a person did on a day', async () => {
          await search('ann');
          await follow('today', 'person');
          expect(await text())
            .to.include('Activity of Ann Lee')
            .and.include('created Refund')
            .and.not.include('2500');
        });

        it('brings back what was deleted today', async () => {
          await follow('Deleted today', 'deleted');
          await follow('Undo…', 'preview');
          expect([await text(), await db.manager.count('OrderLine')]).to.satisfy(
            ([shown, count]) => /created OrderLine .*quantity 2/.test(shown) && count === 1,
          );
          await page.getByLabel('Reason').fill('Deleted by mistake');
          await step('undone', () => page.getByRole('button', { name: 'Undo' }).click());
          expect(await text())
            .to.include('Done.')
            .and.include('Bo Öztürk')
            .and.include('Deleted by mistake');
          expect(await db.manager.count('OrderLine')).to.equal(2);
        });

        it('gives an auditor all changes to customers', async () => {
          await page.getByLabel('Entity').selectOption('Customer');
          const [download] = await Promise.all([
            page.waitForEvent('download'),
            page.getByRole('button', { name: 'CSV', exact: true }).click(),
          ]);
          expect(readFileSync(await download.path(), 'utf8'))
            .to.include('customer,4,Mieke Jansen,insert,emailAddress,,mieke.jansen@example.com,')
            .and.not.match(/SECRET|X7K2/);
        });
      });
    }
  },
  ['sqlite'],
);
