import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { sealedApp } from '../feed/fixtures/sealed';
import { onEachDatabase } from '../support/database';
import { scratch } from '../support/servers';
import { rowkit } from './fixtures/run';

onEachDatabase(
  'rowkit seal',
  sealedApp(),
  (db) => {
    const run = (...args: string[]) => rowkit('sealed.ts', db.connection, args);

    it('prints digests, lists an erasure, and exits with 1 after an edit', async () => {
      const [lines, empty] = [join(scratch(), 'digests.ndjson'), join(scratch(), 'empty')];
      await db.manager.insert('Account', [{ id: 1 }, { id: 2 }]);
      const { out } = await run('seal');
      writeFileSync(lines, `\uFEFF${out}\r\n${out}`);
      writeFileSync(empty, '\n');
      await run('erase', 'Account', '1', '--yes', '--actor', 'privacy');
      const intact = await run('seal', '--verify', lines);
      expect([intact.code, intact.out]).to.satisfy(
        ([code, text]) => code === 0 && /2 digests[^]*erase by privacy: 1 event of account[^]*intact/.test(text),
      );
      await db.sql(`UPDATE "event" SET "actor" = 'eve' WHERE "position" = 2`);
      expect(await run('seal', '--verify', lines))
        .to.include({ code: 1 })
        .and.have.property('out')
        .that.includes('position 2, changed');
      expect(await run('seal', '--verify', lines, empty))
        .to.include({ code: 2 })
        .and.have.property('err')
        .that.includes('no digest');
    });
  },
  ['postgres'],
);
