import { execFile } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'chai';
import { DataSource } from 'typeorm';
import { connectionTo, scratch } from '../support/servers';
import { Artist, Event, withThings } from '../fixtures/things';

withThings('the library', (db) => {
  it("gives TypeORM's own migration:generate the right types, and then nothing more to do", async () => {
    const connection = await connectionTo(db.server, 'migrations');
    const folder = scratch();
    const env = { ...process.env, ROWKIT_TEST_CONNECTION: JSON.stringify(connection), ROWKIT_TEST_MIGRATIONS: folder };
    const cli = join(dirname(require.resolve('typeorm')), 'cli.js');
    const typeorm = (...args) =>
      promisify(execFile)(
        process.execPath,
        ['-r', join(__dirname, '../support/line.js'), cli, ...args, '-d', join(__dirname, 'fixtures/data-source.js')],
        { env },
      );

    await typeorm('migration:generate', join(folder, 'create'), '--outputJs');
    const sql = readFileSync(join(folder, readdirSync(folder)[0]), 'utf8').replaceAll('\\`', '"');
    const types = {
      sqlite: ['"id" integer PRIMARY KEY AUTOINCREMENT', '"details" text', '"triggeredOn" datetime'],
      postgres: [
        '"id" BIGSERIAL',
        '"details" jsonb',
        '"triggeredOn" TIMESTAMP(3) WITH TIME ZONE',
        '"transactionId" uuid',
        '"lastEventId" bigint',
        '"links" jsonb',
      ],
      mysql: [
        '"id" bigint NOT NULL AUTO_INCREMENT',
        '"details" json',
        '"triggeredOn" datetime(3)',
        'utf8mb4_bin',
        '"lastEventId" bigint',
        '"formedAt" datetime(3)',
      ],
    };
    for (const type of types[db.family]) expect(sql).to.include(type);

    await typeorm('migration:run');
    const again = await typeorm('migration:generate', join(folder, 'again'), '--outputJs', '--dryrun').catch(
      (error) => error,
    );
    expect(again.stdout).to.include('No changes in database schema were found');
    const ds = await new DataSource({ ...connection }).initialize();
    expect([await ds.query('SELECT name FROM band'), await ds.query('SELECT * FROM band_event')]).to.deep.equal([
      [{ name: 'Seeded!' }],
      [],
    ]);
    await ds.destroy();
  });

  it('leaves writes in a migration plain, also with the subscriber there', async () => {
    class Seed1700000000000 {
      up = ({ manager }) => manager.save(Artist, { id: 1 });
      down = ({ manager }) => manager.delete(Artist, 1);
    }
    const ds = await db.fresh({ migrations: [Seed1700000000000] });
    await ds.runMigrations();
    await ds.manager.update(Artist, 1, { n: 1 });
    await ds.undoLastMigration();
    expect((await ds.manager.find(Event)).map(({ event }) => event)).to.deep.equal(['update']);
  });
});
