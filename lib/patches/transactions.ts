import { EntityManager, QueryBuilder, type DataSource, type QueryRunner } from 'typeorm';
import { commit, forgetTransaction, rollback } from '../connection/transaction';
import { boundToTurn, deferringCallbacks, drain, withRunner } from '../connection/turn';
import { dataSourceOf } from '../typeorm/internals';
import { wrap } from '../typeorm/wrap';
import { clear } from '../writes/change/clear';
import { activeSchema } from './migrations';
import { plainRunners } from './unaffected-saves';

type Method = (this: QueryRunner, ...args: unknown[]) => Promise<void>;

/** Follows the transactions of a DataSource's driver. Its QueryRunner class is known only once it has connected. */
export function wrapRunners(dataSource: DataSource): void {
  const prototype = Object.getPrototypeOf(dataSource.driver.createQueryRunner('master')) as object;
  const steps = {
    startTransaction: (runner: QueryRunner, start: () => Promise<void>): Promise<void> => {
      if (!runner.isTransactionActive) forgetTransaction(runner);
      return start();
    },
    commitTransaction: commit,
    rollbackTransaction: rollback,
  };
  for (const [name, step] of Object.entries(steps)) {
    wrap(prototype, name, function (original: Method, ...args) {
      const schema = activeSchema(dataSourceOf(this));
      if (!schema || plainRunners.has(this)) {
        // Triggers record a migration too, and each of its transactions has an id of its own.
        if (name === 'startTransaction' && !this.isTransactionActive) forgetTransaction(this);
        return original.apply(this, args);
      }
      return withRunner(schema.dataSource, this, () => step(this, () => original.apply(this, args)));
    });
  }

  wrap(prototype, 'clearTable', async function (original: Method, ...args) {
    const [target, options] = args as [string | { name: string }, { cascade?: boolean } | undefined];
    const schema = activeSchema(dataSourceOf(this));
    if (!schema) return original.apply(this, args);
    // Before 1.0, TypeORM takes no options here.
    const path = typeof target === 'string' ? target : target.name;
    return withRunner(schema.dataSource, this, () =>
      clear(schema, this, path, original.length > 1 ? (options ?? {}) : {}, () => original.apply(this, args)),
    );
  });
}

type Work = (manager: EntityManager) => Promise<unknown>;

export function wrapTransactions(): void {
  wrap(
    EntityManager.prototype,
    'transaction',
    async function (transaction: (this: EntityManager, ...args: unknown[]) => Promise<unknown>, ...args) {
      const dataSource = dataSourceOf(this);
      const schema = activeSchema(dataSource);
      if (!schema || this.queryRunner?.isReleased || !args.some((arg) => typeof arg === 'function')) {
        return transaction.apply(this, args);
      }
      if (!schema.dialect.traits.sharesOneConnection) {
        if (this.queryRunner) return transaction.apply(this, args);
        const runner = dataSource.createQueryRunner();
        return deferringCallbacks(runner, () =>
          transaction.apply(runner.manager, args).finally(() => runner.release()),
        );
      }
      // On a shared connection the transaction holds the turn, and all that its callback starts takes turns within it.
      return withRunner(schema.dataSource, this.queryRunner, (runner, turn) => {
        turn.hostsLateWork = true;
        const within =
          (work: Work): Work =>
          async (manager) => {
            try {
              return await work(boundToTurn(manager, turn, (result) => result instanceof QueryBuilder));
            } finally {
              await drain(turn);
            }
          };
        const given = args.map((arg) => (typeof arg === 'function' ? within(arg as Work) : arg));
        return transaction.apply(this.queryRunner ? this : runner.manager, given);
      });
    },
  );
}
