// An app whose own Luxon and class-transformer must be those that the library uses, however it is loaded or bundled.
import assert from 'node:assert/strict';
import { Exclude, instanceToPlain } from 'class-transformer';
import { DateTime, Settings } from 'luxon';
import { DataSource, EntitySchema } from 'typeorm';
import { dateTimeColumn, fsColumn, jsonColumn, MemoryStorage, RowkitSubscriber, StoredFile } from 'typeorm-rowkit';

export async function check() {
  class Prefs {}
  Exclude()(Prefs.prototype, 'secret');
  Settings.defaultLocale = 'de';
  const Gig = new EntitySchema({
    name: 'Gig',
    columns: {
      id: { type: Number, primary: true },
      at: dateTimeColumn(),
      prefs: jsonColumn({ class: () => Prefs }),
      flyer: fsColumn({ storage: new MemoryStorage(), accept: ['application/pdf'] }),
    },
  });
  const options = {
    type: 'better-sqlite3',
    database: ':memory:',
    entities: [Gig],
    subscribers: [RowkitSubscriber],
    synchronize: true,
  };
  const { manager } = await new DataSource(options).initialize();
  await manager.insert(Gig, {
    id: 1,
    at: DateTime.utc(2026, 5, 29),
    prefs: { open: 1, secret: 2 },
    flyer: StoredFile.from(Buffer.from('%PDF-1.7')),
  });
  const gig = await manager.findOneBy(Gig, { id: 1 });
  assert.ok(gig.at instanceof DateTime);
  assert.equal(gig.at.monthLong, 'Mai');
  assert.deepEqual({ ...gig.prefs }, { open: 1 });
  assert.deepEqual(instanceToPlain(gig), {
    id: 1,
    at: '2026-05-29T00:00:00.000Z',
    prefs: { open: 1 },
    flyer: gig.flyer.key,
  });
}
