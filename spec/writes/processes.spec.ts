import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { expect } from 'chai';
import { sweepFiles } from 'typeorm-rowkit';
import { failure, onEachDatabase, times } from '../support/database';
import { filesIn } from '../support/files';
import { line, scratch } from '../support/servers';
import { Account, contend, content, entities, Entry, Event, Scan, Tally } from './fixtures/bank';

onEachDatabase('writers that compete or die', entities, (db) => {
  const start = (message) => {
    const child = fork(join(__dirname, 'fixtures', 'worker.js'), { execArgv: [] });
    child.send({ connection: db.connection, ...message });
    return child;
  };
  const scan = () => db.manager.findOneBy(Scan, { id: 1 });
  const expectBooked = async () =>
    expect((await db.manager.sum(Entry, 'delta')) ?? 0).to.equal(await db.manager.sum(Account, 'balance'));

  beforeEach(async () => {
    process.env.ROWKIT_TEST_FILES = scratch();
    await db.manager.insert(Account, [{ id: 1 }, { id: 2 }, { id: 3 }]);
    await db.manager.insert(Scan, { id: 1, label: 'first', kept: content('first'), renewed: content('first') });
  });

  async function expectUnbrokenChains(workers: number, rounds: number) {
    const rows = new Map();
    for (const { entity, rowId, event, details, previous, triggeredOn } of await db.manager.find(Event, {
      order: { id: 'ASC' },
    })) {
      const row = rows.get(`${entity} ${rowId}`);
      expect(event).to.equal(row ? 'update' : 'insert');
      if (row) expect(row).to.include(previous).and.have.property('triggeredOn').at.most(triggeredOn);
      rows.set(`${entity} ${rowId}`, { ...row, ...details, triggeredOn });
    }
    expect([await db.manager.count(Tally), await db.manager.countBy(Event, { entity: 'tally' })]).to.deep.equal([
      rounds,
      workers * rounds,
    ]);
    expect(await db.manager.countBy(Event, { entity: 'account', event: 'update' })).to.equal(workers * rounds * 9);
    const { label } = await scan();
    expect(Object.values(filesIn(process.env.ROWKIT_TEST_FILES))).to.deep.equal(times(2, () => String(content(label))));
    await expectBooked();
    await db.expectAgreement(Account, Tally, Scan);
  }

  it('lose no event and add no deadlock, as many callers in one process', async () => {
    await Promise.all(times(12, (worker) => contend(db.manager, worker, 6)));
    await expectUnbrokenChains(12, 6);
  });

  // sqlite3 gives up on a locked file after a second, with or without this library.
  if (db.family !== 'sqlite' || line === '1') {
    it('lose no event and add no deadlock, as four processes', async () => {
      const rounds = db.family === 'sqlite' ? 4 : 25;
      const workers = times(4, (worker) =>
        start({ worker, rounds, connection: { ...db.connection, timeout: 50_000 } }),
      );
      await Promise.all(workers.map((child) => once(child, 'message')));
      for (const child of workers) child.send('go');
      expect(await Promise.all(workers.map(async (child) => (await once(child, 'exit'))[0]))).to.deep.equal([
        0, 0, 0, 0,
      ]);
      await expectUnbrokenChains(4, rounds);
    });
  }

  it('leave no change without its event, and no row without a whole file, wherever SIGKILL strikes', async function () {
    this.timeout(240_000);
    const labelOf = async (file) => /^(\w+):\.{150000}:\1$/.exec(await file.text())?.[1];
    let [killAt, signal, inWindow] = [0, 'SIGKILL', 0];
    while (signal === 'SIGKILL') {
      const [code, ending] = await once(start({ killAt: ++killAt }), 'exit');
      signal = ending;
      expect(signal ?? code).to.be.oneOf(['SIGKILL', 0]);
      // Waits until the server has rolled the dead transaction back.
      await db.manager.update(Scan, 1, { label: () => 'label' });

      const { label, kept, renewed } = await scan();
      expect(await labelOf(renewed)).to.equal(label);
      expect(await labelOf(kept)).to.be.oneOf([label, `k${killAt}`]);
      const leftovers = filesIn(process.env.ROWKIT_TEST_FILES);
      for (const { key } of [kept, renewed]) Reflect.deleteProperty(leftovers, key);
      if ((await labelOf(kept)) !== label) {
        inWindow++;
        expect(Object.values(leftovers)).to.include(String(content(label)));
      }
      const swept = await sweepFiles(db.ds, { olderThan: new Date(Date.now() + 1000), remove: true });
      expect(swept.findings.map(({ key }) => key)).to.have.members(Object.keys(leftovers));
      await expectBooked();
      await db.expectAgreement(Account, Scan);
      await db.manager.update(Scan, 1, { kept: content(label) });
    }
    expect(killAt).to.be.above(15);
    expect(inWindow).to.equal(1);
  });

  if (db.family !== 'sqlite') {
    it('leave nothing half done, and leak no connection, wherever the connection drops', async () => {
      const ds = await db.join({ poolSize: 1 });
      const [whoAmI, kill] =
        db.family === 'postgres'
          ? ['SELECT pg_backend_pid() AS id', (id) => `SELECT pg_terminate_backend(${id}, 5000)`]
          : ['SELECT CONNECTION_ID() AS id', (id) => `KILL ${id}`];
      let countdown: { left: number; id: number } | undefined;
      ds.subscribers.push({
        beforeQuery: async () => void (countdown && --countdown.left === 0 && (await db.ds.query(kill(countdown.id)))),
      });
      const write = () =>
        ds.manager.save(Scan, { id: 1, label: 'dropped', kept: content('dropped'), renewed: content('dropped') });
      const steps =
        (
          await db.statements(() =>
            db.manager.save(Scan, { id: 1, label: 'second', kept: content('second'), renewed: content('second') }),
          )
        ).indexOf('COMMIT') + 1;

      for (let left = 1; left <= steps; left++) {
        countdown = { id: (await ds.query(whoAmI))[0].id, left };
        await failure(write());
        countdown = undefined;
        const { label, renewed, kept } = await scan();
        expect([label, await renewed.text()]).to.deep.equal(['second', String(content('second'))]);
        // Only while COMMIT is under way can the library not know the outcome, and so keeps every file.
        if (left < steps)
          expect([await kept.text(), (await sweepFiles(db.ds)).orphans]).to.deep.equal([String(content('second')), 0]);
        await db.expectAgreement(Scan);
      }
      await write();
      expect([steps > 4, (await scan()).label]).to.deep.equal([true, 'dropped']);
    });
  }
});
