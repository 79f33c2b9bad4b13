import { Injectable, Scope } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { getDataSourceToken, TypeOrmModule } from '@nestjs/typeorm';
import { expect } from 'chai';
import { feedOf, type FeedContext, type FeedEvent } from 'typeorm-rowkit';
import { OnFeed, RowkitModule } from 'typeorm-rowkit/nestjs';
import { CATALOG, Event, Product, Review, Seen, told, until } from '../feed/fixtures/catalog';
import { onEachDatabase, refused } from '../support/database';

@Injectable()
class Indexer {
  readonly got: string[] = [];

  @OnFeed('index', { entity: [Product], transaction: true })
  async index(events: FeedEvent[], { manager }: FeedContext) {
    await manager.insert(
      Seen,
      events.map(({ position }) => ({ position })),
    );
    this.got.push(...told(events));
  }
}

@Injectable()
class Twin extends Indexer {}

@Injectable({ scope: Scope.REQUEST })
class Scoped extends Indexer {}

onEachDatabase('@OnFeed', CATALOG, (db) => {
  const appWith = (...providers) =>
    Test.createTestingModule({
      imports: [
        TypeOrmModule.forRoot({ ...db.connection, entities: CATALOG, retryAttempts: 0 }),
        RowkitModule.forRoot(),
      ],
      providers,
    }).compile();
  const isRunning = async () => (await feedOf(db.ds, Event).status()).consumers.some(({ running }) => running);

  it('starts and stops with the app', async () => {
    await db.manager.insert(Review, { id: 1 });
    await db.manager.insert(Product, { id: 1 });
    const app = await (await appWith(Indexer)).init();
    await until(() => app.get(Indexer).got.length > 0).finally(() => app.close());
    expect(app.get(Indexer).got).to.deep.equal(['insert product 1']);
    expect([await db.manager.count(Seen), await isRunning()]).to.deep.equal([1, false]);
  });

  for (const [providers, words] of [
    [[Indexer, Twin], 'its own name'],
    [[Scoped], 'singleton'],
  ] as const)
    it(`refuses ${providers.at(-1).name}`, async () => {
      const app = await appWith(...providers);
      await refused(app.init(), 'INVALID_CONFIGURATION', words);
      expect(await isRunning()).to.equal(false);
      await app.get(getDataSourceToken()).destroy();
    });
});
