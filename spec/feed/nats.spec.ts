import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { jetstream, jetstreamManager } from '@nats-io/jetstream';
import { connect, type NatsConnection } from '@nats-io/transport-node';
import { expect } from 'chai';
import { transformSync } from 'esbuild';
import { eraseActor, feedOf, withEventContext } from 'typeorm-rowkit';
import { blocksOf } from '../docs/fixtures/markdown';
import { onEachDatabase } from '../support/database';
import { CATALOG, Event, Product, Review } from './fixtures/catalog';

const SERVER = process.env.ROWKIT_NATS_URL ?? 'nats://127.0.0.1:14222';

function guidesCode() {
  const { code } = blocksOf(readFileSync(join(__dirname, '../../docs/guides/nats.md'), 'utf8')).find(
    ({ language }) => language === 'ts',
  );
  const module = { exports: {} as { relayToNats } };

  new Function('module', 'require', transformSync(code, { loader: 'ts', format: 'cjs' }).code)(module, require);
  return module.exports;
}

onEachDatabase("the guide's relay to NATS JetStream", CATALOG, (db) => {
  const stream = `rowkit_test_${randomBytes(4).toString('hex')}`;
  let nats: NatsConnection;
  before(async function () {
    nats = await connect({ servers: SERVER }).catch((error) =>
      process.env.CI === 'true' ? Promise.reject(error) : this.skip(),
    );
  });
  after(async () => {
    if (nats) await (await jetstreamManager(nats)).streams.delete(stream).finally(() => nats.close());
  });

  it('publishes each event once and in order, also when it sends a batch again', async () => {
    const [feed, { relayToNats }] = [feedOf(db.ds, Event), guidesCode()];
    await withEventContext({ actor: 'ann' }, () => db.manager.insert(Product, { id: 1, price: 5 }));
    await db.manager.insert(Review, { id: 1 });
    const first = await relayToNats(feed, nats, stream);
    await first.caughtUp().finally(() => first.stop());
    await feed.rewind(`nats-${stream}`, 0);
    await db.manager.update(Product, 1, { price: 6 });
    await eraseActor(db.ds, 'ann');
    const second = await relayToNats(feed, nats, stream);
    await second.caughtUp().finally(() => second.stop());

    expect((await (await jetstreamManager(nats)).streams.info(stream)).state.messages).to.equal(4);
    const got = [];
    for await (const message of await (await jetstream(nats).consumers.get(stream)).fetch({ max_messages: 4 }))
      got.push([message.subject.slice(stream.length), message.headers.get('Nats-Msg-Id'), message.json<Event>().event]);
    expect(got).to.deep.equal([
      ['.product', '1', 'insert'],
      ['.review', '2', 'insert'],
      ['.product', '3', 'update'],
      ['._rowkit', '4', 'erase'],
    ]);
  });
});
