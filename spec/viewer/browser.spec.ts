import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { expect } from 'chai';
import type { Browser, Page } from 'playwright-core';
import { createViewer } from 'typeorm-rowkit/viewer';
import { launchBrowser } from '../support/browser';
import { onEachDatabase } from '../support/database';
import { fillStore, STORE } from './fixtures/store';

onEachDatabase(
  'the viewer in a browser',
  STORE,
  (db) => {
    let browser: Browser, server: Server, page: Page, base: string, placed: string, problems: string[];
    const tabTo = async (selector: string) => {
      for (let presses = 0; presses < 80; presses++) {
        await page.keyboard.press('Tab');
        if (await page.locator(`${selector}:focus`).count()) return;
      }
      expect.fail(`The keyboard does not reach ${selector}.`);
    };
    const enter = () => Promise.all([page.waitForEvent('load'), page.keyboard.press('Enter')]);

    before(async function () {
      browser = await launchBrowser(this);
      server = createServer(createViewer(db.ds, { authorize: () => true }));
      await once(server.listen(0, '127.0.0.1'), 'listening');
      base = `http://127.0.0.1:${(server.address() as AddressInfo).port}/some/path`;
    });
    after(async () => {
      await browser?.close();
      server?.close();
    });
    beforeEach(async () => {
      [page, problems, placed] = [await browser.newPage(), [], (await fillStore(db.ds)).toISOString()];
      page.on('console', (message) => problems.push(message.text()));
      page.on('request', (sent) => sent.url().startsWith(base) || problems.push(sent.url()));
    });
    afterEach(() => expect(problems).to.deep.equal([]));

    it('works by keyboard, and gives each view an address', async () => {
      await page.goto(base);
      await tabTo('[name=actor]');
      await page.keyboard.type('support');
      await enter();
      expect(await page.locator('article').count()).to.equal(1);
      await tabTo('a:has-text("A-1042")');
      await enter();
      await tabTo('a:text("Compare with now")');
      await enter();
      await page.goto(page.url());
      expect(await page.locator('[aria-current]').innerText()).to.equal('Compare');
      expect(
        await page
          .locator('header.top')
          .evaluate((top) => top.ownerDocument.defaultView.getComputedStyle(top).backgroundColor),
      ).to.equal('rgb(27, 34, 48)');
    });

    it('fits a phone and a desk', async () => {
      const row = '?entity=Order&key=7';
      const views = {
        activity: '',
        timeline: row,
        state: `${row}&view=state&at=${placed}`,
        compare: `${row}&view=compare&at=${placed}`,
      };
      for (const width of [340, 1100]) {
        await page.setViewportSize({ width, height: 820 });
        for (const [name, query] of Object.entries(views)) {
          await page.goto(base + query);
          expect(await page.locator('html').evaluate((root) => root.scrollWidth), name).to.equal(width);
          if (process.env.ROWKIT_SCREENSHOTS)
            await page.screenshot({
              path: join(process.env.ROWKIT_SCREENSHOTS, `${name}-${width}.png`),
              fullPage: true,
            });
        }
      }
    });
  },
  ['sqlite'],
);
