import type { DataSource, EntityManager, QueryRunner } from 'typeorm';
import { RowkitError } from '../../errors';
import { assertRollsBack } from '../../rows/engines';
import { Reader } from '../../rows/reader';
import { schemaOf, type Schema } from '../../schema/schema';
import { dataSourceOf } from '../../typeorm/internals';
import { Write } from './write';
import { atomically } from '../../connection/atomic-scope';
import { withRunner, inTransactionScope } from '../../connection/state';

export interface AtomicOptions {
  /** Does all of the work, and then rolls it back. */
  dryRun?: boolean;
  /** Stops the work before it commits. */
  signal?: AbortSignal;
  /** `false` keeps a transaction that it opens from TypeORM's listeners. */
  notifiesListeners?: boolean;
}

const DRY_RUN = new Error('A dry run is rolled back.');

/** Where an operation runs: on a DataSource, or inside a manager's transaction. */
export class Session {
  constructor(
    readonly schema: Schema,
    readonly manager: EntityManager,
  ) {}

  /** `undefined` if the DataSource uses none of the library. */
  static of(source: DataSource | EntityManager): Session | undefined {
    const manager = managerOf(source);
    const schema = schemaOf(dataSourceOf(manager));
    return schema && new Session(schema, manager);
  }

  /** Runs reads on the manager's connection, or else on one to the primary. */
  async read<T>(work: (reader: Reader) => Promise<T>): Promise<T> {
    const { schema, manager } = this;
    if (schema.dialect.traits.sharesOneConnection && !manager.queryRunner) {
      // On a shared connection, a read without the lock would see other callers' unfinished writes.
      return withRunner(schema.dataSource, undefined, (runner) => work(new Reader(schema, runner)));
    }
    const runner = manager.queryRunner ?? schema.dataSource.createQueryRunner('master');
    try {
      return await inTransactionScope(manager, () => work(new Reader(schema, runner)));
    } finally {
      if (!manager.queryRunner) await runner.release();
    }
  }

  /** Runs a `find` or a `count` where `read` would. TypeORM by itself sends those to a replica, which may lag. */
  onPrimary<T>(_target: unknown, work: (manager: EntityManager) => Promise<T>): Promise<T> {
    const hasReplicas = 'replication' in this.schema.dataSource.options;
    return hasReplicas ? this.read(({ manager }) => work(manager)) : work(this.manager);
  }

  /** Runs `work` atomically, inside the manager's transaction if it has one. */
  async write<T>(
    work: (write: Write) => Promise<T>,
    { dryRun, signal, notifiesListeners = true }: AtomicOptions = {},
  ): Promise<T> {
    const { schema, manager } = this;
    signal?.throwIfAborted();
    const run = async (runner: QueryRunner): Promise<T> => {
      const commits = !runner.isTransactionActive;
      let result: T | undefined;
      try {
        await atomically(
          runner,
          async () => {
            const write = new Write(schema, runner);
            if (dryRun)
              await assertRollsBack(
                write,
                schema.tables.filter(({ needsSubscriber, usesTriggers }) => needsSubscriber || usesTriggers),
              );
            result = await work(write);
            signal?.throwIfAborted();
            if (!dryRun) return;
            if (commits) await schema.dialect.catalog.checkDeferred(runner);
            throw DRY_RUN;
          },
          { notifiesListeners },
        );
      } catch (error) {
        if (error !== DRY_RUN) throw error;
      }
      return result as T;
    };
    return inTransactionScope(manager, () => withRunner(schema.dataSource, manager.queryRunner, run));
  }
}

export function managerOf(source: DataSource | EntityManager): EntityManager {
  const given = source as Partial<DataSource> | undefined;
  const manager = given?.manager ?? (source as EntityManager | undefined);
  if (typeof manager?.getRepository !== 'function' || !dataSourceOf(manager).isInitialized) {
    throw new RowkitError(
      'INVALID_ARGUMENT',
      {},
      'Give a DataSource that has been initialized, or an EntityManager of one.',
    );
  }
  return manager;
}
