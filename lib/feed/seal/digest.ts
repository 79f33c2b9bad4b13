import type { ObjectLiteral } from 'typeorm';
import { Params } from '../../dialects/params';
import { misconfigured } from '../../errors';
import { sequenceAll } from '../sequencer';
import { ARCHIVED, SEALED, type FeedStore } from '../store';
import type { Digest } from './report';
import { NO_HASH, VERSION } from './scheme';

export function assertSealed({ seal, events }: FeedStore): void {
  if (!seal)
    throw misconfigured(
      { entity: events.metadata.name },
      'Its feed is not sealed. Use @ChangeFeed({ sealed: true }), and run a migration.',
    );
}

export async function takeDigest(store: FeedStore, signal?: AbortSignal): Promise<Digest> {
  const time = await store.session.read(async (reader) => {
    if ((await store.state(reader)).rows.some(({ name }) => name === ARCHIVED))
      throw misconfigured({}, "An archive verifies against the digests of the app's database. Take them there.");
    const { records } = await reader.query(`SELECT ${reader.dialect.feed.now} AS now`, new Params());
    return new Date(Number((records[0] as ObjectLiteral).now)).toISOString();
  });
  await sequenceAll(store, signal);
  const sealed = (await store.session.read((reader) => store.state(reader))).rows.find(({ name }) => name === SEALED);
  return { version: VERSION, position: sealed?.position ?? 0, hash: sealed?.note ?? NO_HASH, time };
}
