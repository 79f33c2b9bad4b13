import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { join } from 'node:path';
import { expect } from 'chai';
import { feedOf } from 'typeorm-rowkit';
import { gate, onEachDatabase, pause, times } from '../support/database';
import { connectionTo } from '../support/servers';
import { until } from './fixtures/catalog';
import { Counter, entities, Event, Events, Receipt } from './fixtures/counters';

const COUNTERS = 5;
/** SQLite serves those who wait for its lock in no order, so one of many may wait longer than its drivers do by default. */
const patience = (family: string) => (family === 'sqlite' ? { busyTimeout: 30_000, timeout: 30_000 } : {});

onEachDatabase(
  'the feed among several processes',
  (family) => ({ entities, ...patience(family) }),
  (db) => {
    const withServer = (title: string, test) => void (db.family !== 'sqlite' && it(title, test));
    const children: ChildProcess[] = [];
    function start(message = {}) {
      const child = fork(join(__dirname, 'fixtures', 'worker.js'), { execArgv: [] });
      const said: string[] = [];
      child.on('message', (text: string) => said.push(text));
      child.send({ connection: { ...db.connection, ...patience(db.family) }, lease: 300, ...message });
      children.push(child);
      return Object.assign(child, {
        said,
        ended: once(child, 'exit'),
        says: (start: string) => until(() => said.some((text) => text.startsWith(start))),
      });
    }
    const count = (times: number) =>
      db.ds.transaction(async (manager) => {
        for (let turn = 0; turn < times; turn++)
          await manager.increment(Counter, { id: 1 + (turn % COUNTERS) }, 'value', 1);
      });
    const drained = () => until(async () => (await feedOf(db.ds, Event).status()).consumers[0]?.behind === 0);

    async function expectEachOnceAndInOrder() {
      await drained();
      expect((await feedOf(db.ds, Event).verifySeal()).problems).to.deep.equal([]);
      const receipts = await db.manager.find<{ event: number; counter: number; value: number }>(Receipt, {
        order: { id: 'ASC' } as never,
      });
      expect(receipts.map(({ event }) => event)).to.have.members((await db.manager.find(Event)).map(({ id }) => id));
      for (const { id, value } of await db.manager.find<{ id: number; value: number }>(Counter))
        expect(receipts.filter(({ counter }) => counter === id).map((each) => each.value)).to.deep.equal(
          times(value + 1, (index) => index),
        );
    }

    beforeEach(() =>
      db.manager.insert(
        Counter,
        times(COUNTERS, (index) => ({ id: index + 1 })),
      ),
    );
    afterEach(() =>
      Promise.all(
        children
          .splice(0)
          .map((child) => child.exitCode ?? child.signalCode ?? (child.kill('SIGKILL'), once(child, 'exit'))),
      ),
    );

    it('misses nothing of writers that race and roll back, for two consumers and a reader', async () => {
      await Promise.all([start(), start()].map((each) => each.says('started')));
      const writers = times(2, (worker) => start({ writer: { worker, rounds: 40, counters: COUNTERS } }));
      const [feed, positions] = [feedOf(db.ds, Event), []];
      const total = COUNTERS + 4 * 36;
      await until(async () => {
        const { events } = await feed.read({ after: positions.at(-1) ?? 0 });
        return positions.push(...events.map(({ position }) => position)) >= total;
      });
      expect(await Promise.all(writers.map(({ ended }) => ended))).to.deep.equal(times(2, () => [0, null]));
      expect(positions).to.deep.equal(times(total, (index) => index + 1));
      await expectEachOnceAndInOrder();
    });

    withServer('goes on beside a transaction that is left open', async () => {
      const [written, commit] = [gate(), gate()];
      const open = db.ds.transaction((manager) =>
        manager.insert(Counter, { id: 99 }).then(() => (written.open(), commit.opened)),
      );
      await written.opened;
      start();
      await count(10);
      await drained().finally(commit.open);
      await open;
      await expectEachOnceAndInOrder();
    });

    it('handles each event once when consumers are killed in mid-step', async () => {
      await count(60);
      // A step is a statement, so some die while they number events, some with a batch in hand, and some just after a commit.
      const victims = [4, 7, 2, 3, 5, 6].map((step) => start({ fault: { signal: 'SIGKILL', step } }));
      await Promise.all(victims.map(({ ended }) => ended));
      start();
      await expectEachOnceAndInOrder();
    });

    for (const step of [4, 13]) {
      withServer(
        `takes over from a consumer that is paused past its lease at step ${step}, which then changes nothing`,
        async () => {
          await count(20);
          const paused = start({ fault: { signal: 'SIGSTOP', step } });
          await paused.says('SIGSTOP');
          start();
          await drained();
          paused.kill('SIGCONT');
          await pause(200);
          await count(10);
          await expectEachOnceAndInOrder();
        },
      );
    }

    withServer('goes on after its connections are dropped', async () => {
      const sockets = new Set<Socket>();
      let writes = 0;
      const proxy = createServer((client) => {
        const server = connect(db.connection.port ?? (db.family === 'mysql' ? 3306 : 5432), db.connection.host);
        for (const socket of [client, server])
          sockets.add(
            socket
              .setNoDelay()
              .on('error', () => undefined)
              .on('close', () => (client.destroy(), server.destroy())),
          );
        client.pipe(server).pipe(client);
        // Every third batch loses its connection in the middle of its transaction.
        client.on(
          'data',
          (data) =>
            /INSERT INTO .receipt/.test(String(data)) &&
            ++writes % 3 === 0 &&
            sockets.forEach((each) => each.destroy()),
        );
      });
      await once(proxy.listen(0, '127.0.0.1'), 'listening');
      await count(40);
      const consumer = start({
        connection: { ...db.connection, host: '127.0.0.1', port: (proxy.address() as AddressInfo).port },
      });
      await expectEachOnceAndInOrder().finally(() => proxy.close());
      expect(consumer.said.filter((text) => text.startsWith('error'))).to.not.deep.equal([]);
    });

    it('archives each event once when archivers are killed in mid-step', async () => {
      const target = await db.fresh({ entities: [Events], subscribers: [] });
      const archive =
        db.family === 'sqlite'
          ? { ...db.connection, ...patience(db.family), database: target.options.database }
          : await connectionTo(db.server, 'spare');
      for (const start of [100, 1000, 1900])
        await db.manager.insert(
          Counter,
          times(900, (index) => ({ id: start + index })),
        );
      await Promise.all([5, 17, 21, 26].map((step) => start({ archive, fault: { signal: 'SIGKILL', step } }).ended));
      start({ archive });
      await drained();
      const ids = async (manager) =>
        (await manager.find(Event, { order: { id: 'ASC' } })).map(({ id, position }) => [id, position]);
      expect(await ids(target.manager)).to.deep.equal(await ids(db.manager));
    });
  },
);
