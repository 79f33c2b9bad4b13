import { execFile } from 'node:child_process';
import { utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { withEventContext } from 'typeorm-rowkit';
import { moment, onEachDatabase, pause } from '../support/database';
import { bytes, contentsIn } from '../support/files';
import { scratch } from '../support/servers';
import { entities } from './fixtures/data-source.cjs';

const MAIN = join(__dirname, '..', '..', 'dist', 'cli', 'main.js');

onEachDatabase('the rowkit command', entities, (db) => {
  let child;
  const run = (args: string[]) =>
    new Promise<{ code: number; out: string; err: string }>((resolve) => {
      const env = { ...process.env, ROWKIT_TEST_CONNECTION: JSON.stringify(db.connection) };
      const options = { env, cwd: join(__dirname, 'fixtures') };
      child = execFile(
        process.execPath,
        ['-r', join(__dirname, '../support/line.js'), MAIN, ...args],
        options,
        (error, out, err) => resolve({ code: Number(error?.code ?? 0), out, err }),
      );
    });
  const rowkit = (...args: string[]) => run(['-d', 'data-source.cjs', ...args]);
  const json = async (...args: string[]) => JSON.parse((await rowkit(...args, '--json')).out);
  const names = () => db.names('Artist', 1);
  let then: Date;

  beforeEach(async () => {
    process.env.ROWKIT_TEST_FILES = scratch();
    await db.manager.insert('Artist', { id: 1, name: 'Salmon', photo: bytes('art') });
    then = await moment();
    await withEventContext({ actor: 'al' }, () => db.manager.update('Artist', 1, { name: 'Trout' }));
  });

  it('shows a timeline and a past state', async () => {
    expect((await rowkit('log', 'ARTIST', '1')).out).to.match(
      /Z {2}insert\n[^]*Z {2}update {2}by al\n {2}transaction \S{36}\n {4}name: "Salmon" → "Trout"\n$/,
    );
    expect(await json('state', 'artist', '1', '--at', then.toISOString())).to.include({ id: 1, name: 'Salmon' });
  });

  it('undoes, prunes and erases only with --yes', async () => {
    const { transactionId } = (await db.history('Artist').events(1))[1];
    const steps = [
      [['undo', transactionId, '--actor', 'bo'], '1 row would be changed back', ['insert', 'update', 'update']],
      [['prune', '--before', '2999-01-01'], 'would remove 2 events of 1 row', ['snapshot']],
      [['erase', 'Artist', '1'], 'Would erase 1 event', ['erase']],
    ] as const;
    for (const [args, plan, after] of steps) {
      const before = await names();
      expect((await rowkit(...args)).out)
        .to.include(plan)
        .and.include('--yes');
      expect(await names()).to.deep.equal(before);
      expect(await rowkit(...args, '--yes')).to.include({ code: 0 });
      expect(await names()).to.deep.equal(after);
    }
  });

  if (db.family === 'postgres') {
    it('commits nothing after Ctrl-C', async () => {
      const { transactionId } = (await db.history('Artist').events(1))[1];
      await db.ds.transaction(async (manager) => {
        await manager.query('SELECT 1 FROM artist FOR UPDATE');
        const ending = rowkit('undo', transactionId, '--yes');
        while (
          (
            await db.sql(
              `SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`,
            )
          ).length === 0
        )
          await pause(50);
        child.kill('SIGINT');
        expect(await ending).to.include({ code: 2 });
      });
      expect(await names()).to.deep.equal(['insert', 'update']);
    });
  }

  it('adds checkpoints', async () => {
    await db.ds.transaction(async (manager) => {
      for (let n = 0; n < 40; n++) await manager.update('Artist', 1, { name: `n${n}` });
    });
    await db.sql('UPDATE "event" SET "checkpoint" = NULL');
    expect(await json('checkpoints', 'Artist')).to.deep.equal({ Artist: { rows: 1, checkpoints: 1 } });
  });

  if (db.family !== 'sqlite') return;

  it('exits with 1 while verify finds a difference, and repairs and backfills', async () => {
    await db.sql(`UPDATE "artist" SET "name" = 'raw'`);
    await db.sql(`INSERT INTO "seat" VALUES ('a', 1)`);
    expect(await json('backfill')).to.deep.equal({
      Artist: { rows: 1, snapshots: 0 },
      Seat: { rows: 1, snapshots: 1 },
    });
    expect(await rowkit('verify'))
      .to.include({ code: 1 })
      .and.have.property('out')
      .that.includes('1 differs in name');
    expect([(await rowkit('verify', 'artist', '--repair')).code, (await rowkit('verify')).code]).to.deep.equal([0, 0]);
  });

  it('sweeps only with --yes', async () => {
    const stray = join(process.env.ROWKIT_TEST_FILES, 'stray');
    writeFileSync(stray, 'stray');
    utimesSync(stray, new Date(0), new Date(0));
    expect((await rowkit('sweep')).out)
      .to.include('orphan   stray')
      .and.include('Would remove 1 file.');
    expect(await json('sweep', '--older-than', '7d', '--yes')).to.include({ removed: 1 });
    expect(contentsIn(process.env.ROWKIT_TEST_FILES)).to.deep.equal(['art']);
  });

  it('takes a composite key in three forms', async () => {
    await db.manager.insert('Seat', { line: 'a', place: 1 });
    for (const key of ['["a",1]', '{"place":1,"line":"a"}', 'a, 1'])
      expect(await json('log', 'seat', key)).to.have.length(1);
  });

  it('loads TypeScript and ESM data sources', async () => {
    for (const file of ['typed.ts', 'data-source.mjs']) {
      const { out, err } = await run(['state', 'Artist', '1', '-d', file]);
      expect(out, err).to.include('"Trout"');
    }
  });

  it('lets no stored text reach the terminal as an escape', async () => {
    const hostile = '\x1b[2J\x9b31m\u202e\r\nfake';
    await withEventContext({ actor: hostile, context: { [hostile]: hostile } }, async () => {
      await db.manager.update('Artist', 1, { name: hostile });
      await db.history('Artist').record(1, hostile, { details: { [hostile]: 1 } });
    });
    for (const args of [
      ['log', 'Artist', '1'],
      ['log', 'Artist', '1', '--json'],
      ['state', 'Artist', '1'],
      ['log', hostile, '1'],
    ]) {
      const { out, err } = await rowkit(...args);
      expect(out + err)
        .to.include('fake')
        .and.not.match(/[^\P{Cc}\n]|\u202e|^fake/mu);
    }
    expect(await json('state', 'Artist', '1')).to.include({ name: hostile });
  });

  it('says what is wrong, and exits with 2', async () => {
    const cases = [
      [['-d', 'data-source.cjs', 'log', 'Artsit', '1'], 'Use one of: Artist, Seat'],
      [['-d', 'data-source.cjs', 'state', 'Artist', '1', '--at', '05/06/2026'], 'not a clear point in time'],
      [['-d', 'data-source.cjs', 'prune'], '--before'],
      [['-d', 'nowhere.js', 'verify'], 'There is no file'],
      [['verify'], 'Add -d'],
    ] as const;
    for (const [args, cause] of cases)
      expect(await run([...args]))
        .to.include({ code: 2, out: '' })
        .and.have.property('err')
        .that.includes(cause);
    expect(await run(['--help']))
      .to.include({ code: 0 })
      .and.have.property('out')
      .that.includes('Exit status');
  });
});
