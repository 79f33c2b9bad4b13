import { createRequire } from 'node:module';
import { expect } from 'chai';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { AfterColumnChange, historyOf, RowEvent, Tracked } from 'typeorm-rowkit';
import { failure, FUTURE, onEachDatabase } from '../support/database';
import { line } from '../support/servers';

const load = createRequire(__filename);
let committed: unknown[];

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event)
class Wallet {
  @PrimaryColumn('int') id: number;
  @Column('int') coinCount: number;

  @AfterColumnChange('coinCount') counted(_from, to, { afterCommit }) {
    afterCommit(() => committed.push(to));
  }
}

onEachDatabase('beside other packages', [Event, Wallet], (db) => {
  beforeEach(async () => {
    committed = [];
    await db.manager.insert(Wallet, { id: 1, coinCount: 0 });
  });

  /** Commits one transaction and rolls one back. `inside` gives the manager and the history as the package's users get them. */
  async function exercise(transaction, inside) {
    const spend = (coinCount) => async () => {
      const { manager, history } = inside();
      await manager.getRepository(Wallet).save({ id: 1, coinCount });
      await history.record(1, 'spent');
      expect(await history.stateAt(1, FUTURE)).to.include({ coinCount });
      expect(committed).not.to.include(coinCount);
      if (coinCount < 0) throw new RangeError('Overdrawn.');
    };
    await transaction(spend(5));
    expect(await failure(transaction(spend(-5)))).to.be.instanceOf(RangeError);
    const [, ...events] = await db.history(Wallet).events(1);
    expect([
      events.map(({ event }) => event),
      new Set(events.map(({ transactionId }) => transactionId)).size,
      committed,
    ]).to.deep.equal([['update', 'spent'], 1, [5]]);
  }

  it('joins the transactions of typeorm-transactional', async () => {
    const {
      initializeTransactionalContext,
      addTransactionalDataSource,
      deleteDataSourceByName,
      runInTransaction,
      StorageDriver,
    } = load('typeorm-transactional');
    // The package patches TypeORM's prototypes for good, which breaks `withRepository` in the specs that follow.
    const { EntityManager, Repository } = load('typeorm');
    const [{ getRepository }, { extend }] = [EntityManager.prototype, Repository.prototype];
    const unpatch = () => {
      deleteDataSourceByName('default');
      Object.assign(EntityManager.prototype, { getRepository });
      Object.assign(Repository.prototype, { extend });
      delete Repository.prototype.manager;
    };
    initializeTransactionalContext({
      storageDriver: StorageDriver.ASYNC_LOCAL_STORAGE,
    });
    const ds = addTransactionalDataSource(await db.join());
    const history = historyOf(ds, Wallet);
    await exercise(runInTransaction, () => ({ manager: ds.manager, history })).finally(unpatch);
  });

  it('joins the transactions of @nestjs-cls/transactional', async () => {
    const { Module } = load('@nestjs/common');
    const { ClsPluginTransactional, TransactionHost } = load('@nestjs-cls/transactional');
    const { TransactionalAdapterTypeOrm } = load('@nestjs-cls/transactional-adapter-typeorm');
    @Module({ providers: [{ provide: 'source', useValue: db.ds }], exports: ['source'] })
    class Source {}
    const plugin = new ClsPluginTransactional({
      imports: [Source],
      adapter: new TransactionalAdapterTypeOrm({ dataSourceToken: 'source' }),
    });
    const app = await load('@nestjs/testing')
      .Test.createTestingModule({ imports: [load('nestjs-cls').ClsModule.forRoot({ plugins: [plugin] })] })
      .compile();
    const host = app.get(TransactionHost);
    await exercise(
      (work) => host.withTransaction(work),
      () => ({ manager: host.tx, history: historyOf(host.tx, Wallet) }),
    );
    await app.close();
  });

  // These two do not support TypeORM 1.
  if (line !== '1') {
    it('follows typeorm-naming-strategies', async () => {
      const ds = await db.fresh({ namingStrategy: new (load('typeorm-naming-strategies').SnakeNamingStrategy)() });
      await ds.manager.insert(Wallet, { id: 1, coinCount: 1 });
      await ds.manager.increment(Wallet, { id: 1 }, 'coinCount', 1);
      expect(await ds.query('SELECT row_id, triggered_on, transaction_id, format_version FROM event')).to.have.length(
        2,
      );
      expect((await historyOf(ds, Wallet).events(1))[1].details).to.deep.equal({ coinCount: 2 });
    });

    it('keeps a column of typeorm-encrypted encrypted, and runs its hooks only for a real change', async () => {
      const transformer = new (load('typeorm-encrypted').EncryptionTransformer)({
        key: '00'.repeat(32),
        algorithm: 'aes-256-gcm',
        ivLength: 16,
      });
      const seen = [];
      @Entity()
      @Tracked(() => Event)
      class Patient {
        @PrimaryColumn('int') id: number;
        @Column('varchar', { transformer }) diagnosis: string;
        @AfterColumnChange('diagnosis') changed(from, to) {
          seen.push([from, to]);
        }
      }
      const ds = await db.fresh({ entities: [Event, Patient] });
      const history = historyOf(ds, Patient);
      for (const diagnosis of ['measles', 'measles', 'mumps']) await ds.manager.save(Patient, { id: 1, diagnosis });
      expect(JSON.stringify(await ds.query('SELECT * FROM event'))).not.to.match(/measles|mumps/);
      expect([seen, await history.stateAt(1, FUTURE)]).to.deep.equal([
        [['measles', 'mumps']],
        { id: 1, diagnosis: 'mumps' },
      ]);
      expect(await history.revert(1, (await history.events(1))[0])).to.include({ diagnosis: 'measles' });
      expect(await history.verify()).to.include({ differences: 0 });
    });
  }
});
