import { DataSource } from 'typeorm';
import { RowkitSubscriber } from 'typeorm-rowkit';
import { Artist, Event, thing } from '../fixtures/things';
import { refused } from '../support/database';

describe('start-up on another driver', () => {
  it('is refused by name, but only where the library is used', async () => {
    // No server is reached: the metadata is built without connecting.
    const build = (options) =>
      new DataSource({ type: 'cockroachdb', timeTravelQueries: false, ...options })['buildMetadatas']();
    await refused(build({ entities: [Event, Artist] }), 'UNSUPPORTED_DRIVER', 'cockroachdb');
    await refused(build({ entities: [thing()], subscribers: [RowkitSubscriber] }), 'UNSUPPORTED_DRIVER');
    await build({ entities: [thing()] });
  });
});
