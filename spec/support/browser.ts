import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium, type Browser } from 'playwright-core';

const executablePath = process.env.PATH.split(delimiter)
  .flatMap((folder) => ['chromium', 'chromium-browser', 'google-chrome'].map((name) => join(folder, name)))
  .find(existsSync);

/** Starts Chromium, or skips the tests where there is none. */
export function launchBrowser(tests: Mocha.Context): Promise<Browser> {
  if (!executablePath && process.env.CI === 'true') throw new Error('CI needs Chromium on PATH.');
  if (!executablePath) {
    console.log('\nSkipped the browser tests: there is no Chromium on PATH.');
    tests.skip();
  }
  const args = ['--disable-background-networking', '--disable-component-update', '--disable-sync', '--disable-quic'];
  return chromium.launch({ executablePath, args });
}
