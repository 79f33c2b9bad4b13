import { expect } from 'chai';
import type { Browser, Page } from 'playwright-core';
import sharp from 'sharp';
import { launchBrowser } from '../support/browser';
import { appServers, withApp } from './fixtures/start';

for (const server of appServers.filter(({ name }) => ['sqlite', 'mysql'].includes(name)))
  describe(`the sample app's page (${server.name})`, () => {
    const running = withApp(server, 'page');
    let browser: Browser, page: Page, problems: string[];
    const shows = (selector: string, text: string | RegExp) =>
      page.locator(selector, { hasText: text }).first().waitFor({ timeout: 15_000 });
    const submit = async (field: string, value: string, button: string) => {
      await page.fill(field, value);
      await page.getByRole('button', { name: button, exact: true }).click();
    };

    before(async function () {
      browser = await launchBrowser(this);
    });
    after(() => browser?.close());
    beforeEach(async () => {
      [page, problems] = [await browser.newPage(), []];
      page.on('pageerror', ({ message }) => problems.push(message)).on('dialog', () => problems.push('A script ran.'));
      await page.goto(await running.app.getUrl());
      await shows('h1', /./);
    });
    afterEach(async () => {
      await page.close();
      expect(problems).to.deep.equal([]);
    });

    it('shows who changed what, travels back in time, and restores that version', async () => {
      await shows('#timeline li', /by treasurer.*£1,200\.00 → £854\.50/);
      await page.locator('#slider').fill('2');
      await shows('#facts', /Salmon.*£1,200\.00/);
      expect(await page.locator('#name').isDisabled()).to.equal(true);
      await page.getByRole('button', { name: 'Restore this version' }).click();
      await shows('#timeline li:first-child', /by visitor.*Trout Fishing → Salmon/);
      await shows('#ledger tr:first-child', '+£345.50');
    });

    it("shows another visitor's change as it happens", async () => {
      await fetch(`${await running.app.getUrl()}/api/bands`, {
        method: 'POST',
        headers: { 'Content-Type': 'application/json', 'X-Actor': 'roadie' },
        body: JSON.stringify({ name: '<i>Live</i> Wires' }),
      });
      await shows('#activity li:first-child', 'roadie added <i>Live</i> Wires');
    });

    it('takes payments, refuses an overdraft, and undoes', async () => {
      await page.getByRole('link', { name: 'Night Kites' }).click();
      await shows('h1', 'Night Kites');
      await submit('#pay input', '9999', 'Take out');
      await shows('#notice', 'overdraft');
      await submit('#pay input', '20', 'Pay in');
      await shows('#facts', '£500.00');
      await page.getByRole('button', { name: 'Undo' }).first().click();
      await shows('#facts', '£480.00');
    });

    it('pays once for a double click, shows a restore as one, and leads to the viewer', async () => {
      await submit('#create input', 'Twice Shy', 'Add');
      await shows('h1', 'Twice Shy');
      await page.fill('#pay input', '5');
      await page.locator('#pay button').first().dblclick();
      await shows('#facts', '£5.00');
      await page.getByRole('button', { name: 'Restore', exact: true }).click();
      await shows('#timeline li', 'Restored');
      expect(await page.locator('#ledger .in').count()).to.equal(1);
      await page.getByRole('link', { name: 'Open the history viewer' }).click();
      await shows('article', 'Twice Shy');
    });

    it('names the actors in the viewer, behind its guard, and lets only the manager undo there', async () => {
      const [home, viewer] = [page.url(), page.getByRole('link', { name: 'Open the history viewer' })];
      expect((await fetch(new URL('history', home))).status).to.equal(403);
      await submit('#create input', 'Short Lived', 'Add');
      await shows('h1', 'Short Lived');
      await viewer.click();
      await shows('article', 'Band treasurer');
      expect(await page.getByRole('link', { name: 'Undo…' }).count()).to.equal(0);
      await page.goto(home);
      await page.fill('#actor', 'manager');
      await viewer.click();
      await page.getByRole('link', { name: 'Undo…' }).first().click();
      await submit('[name=reason]', 'They split up', 'Undo');
      await shows('article', /Tour manager[^]*They split up[^]*deleted/);
    });

    it('keeps markup in a name as text, takes a photo, and brings back a deleted band', async () => {
      const name = '<script>alert(1)</script><img src=x onerror=alert(1)>';
      await page.fill('#actor', '<b>me</b>');
      await submit('#create input', name, 'Add');
      await shows('h1', name);
      await shows('#timeline li', 'by <b>me</b>');
      const buffer = await sharp({ create: { width: 64, height: 48, channels: 3, background: 'teal' } })
        .png()
        .toBuffer();
      await page.setInputFiles('#photo', { name: 'x.png', mimeType: 'image/png', buffer });
      await shows('#facts', '64 × 48 PNG');
      await page.getByRole('button', { name: 'Delete band' }).click();
      await shows('nav a.deleted', name);
      await shows('#moment', 'Deleted');
      await page.getByRole('button', { name: 'Undo' }).first().click();
      await shows('#moment', 'Now');
      // Text would be polled through `eval`, which the page's content security policy forbids.
      await page.waitForFunction(() => document.querySelector<HTMLImageElement>('#facts img').naturalWidth === 320);
    });
  });
