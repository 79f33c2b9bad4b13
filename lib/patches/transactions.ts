import { EntityManager, QueryBuilder, type DataSource, type QueryRunner } from 'typeorm';
import { asGuestOf, guestBuilder, hosting, isHosting } from '../connection/hosts';
import { commitAhead } from '../connection/raw-transaction';
import { commit, forgetTransaction, rollback, transactionOf } from '../connection/transaction';
import { deferringCallbacks, drain, takeTurn, withRunner, type Turn } from '../connection/turn';
import { remember } from '../support/collections';
import { shared } from '../support/process-state';
import { dataSourceOf, runnerPrototype, subscribesTo, transactionDepth } from '../typeorm/internals';
import { wrap } from '../typeorm/wrap';
import { clear } from '../writes/change/clear';
import { activeSchema } from './migrations';
import { plainRunners } from './unaffected-saves';

type Method = (this: QueryRunner, ...args: unknown[]) => Promise<void>;

/** Follows the transactions of a DataSource's driver. Its QueryRunner class is known only once it has connected. */
export function wrapRunners(dataSource: DataSource): void {
  const prototype = runnerPrototype(dataSource);
  const steps: Record<string, (runner: QueryRunner, send: () => Promise<void>, level?: unknown) => Promise<void>> = {
    startTransaction: async (runner: QueryRunner, start: () => Promise<void>, level?: unknown): Promise<void> => {
      if (runner.isTransactionActive) return start();
      const committing = commitAhead(runner);
      if (committing) await committing;
      forgetTransaction(runner);
      transactionOf(runner).isolation = (level ??
        (dataSourceOf(runner).options as { isolationLevel?: string }).isolationLevel) as string | undefined;
      return start();
    },
    commitTransaction: (runner: QueryRunner, send: () => Promise<void>): Promise<void> =>
      commit(runner, send, subscribesTo(dataSourceOf(runner), 'beforeTransactionCommit')),
    rollbackTransaction: rollback,
  };
  for (const [name, step] of Object.entries(steps)) {
    wrap(prototype, name, function (original: Method, ...args) {
      const schema = activeSchema(dataSourceOf(this));
      if (!schema || plainRunners.has(this)) {
        // Triggers record a migration too, and each of its transactions has an id of its own.
        if (name === 'startTransaction' && !this.isTransactionActive) forgetTransaction(this);
        else if (name !== 'startTransaction' && transactionDepth(this) === 1) transactionOf(this).isEnding = true;
        return original.apply(this, args);
      }
      return withRunner(schema.dataSource, this, () => step(this, () => original.apply(this, args), args[0]));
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

const nestings = shared('nestings', () => new WeakMap<QueryRunner, object>());

/** All of a manager's work goes through these, or through a builder. */
const ENTRANCES = ['query', 'save', 'remove', 'softRemove', 'recover', 'clear', 'createQueryBuilder'];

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
        // Savepoints are a stack, so nested transactions take turns. Other writes do not wait for them, as in plain TypeORM.
        const given = this.queryRunner;
        if (given)
          return takeTurn(
            given,
            (turn) => ((turn.hostsLateWork = true), transaction.apply(this, args)),
            remember(nestings, given, () => ({})),
          );
        const runner = dataSource.createQueryRunner();
        return deferringCallbacks(runner, () =>
          transaction.apply(runner.manager, args).finally(() => runner.release()),
        );
      }
      // On a shared connection the transaction holds the turn, and all that its callback starts takes turns within it.
      const inTurn = (runner: QueryRunner, turn: Turn): Promise<unknown> => {
        turn.hostsLateWork = true;
        const within =
          (work: Work): Work =>
          (manager) =>
            hosting(manager, turn, async () => {
              try {
                return await work(manager);
              } finally {
                await drain(turn);
              }
            });
        const given = args.map((arg) => (typeof arg === 'function' ? within(arg as Work) : arg));
        return transaction.apply(this.queryRunner ? this : runner.manager, given);
      };
      return asGuestOf(this, () => withRunner(schema.dataSource, this.queryRunner, inTurn));
    },
  );

  for (const name of ENTRANCES) {
    wrap(
      EntityManager.prototype,
      name,
      function (enter: (this: EntityManager, ...args: unknown[]) => unknown, ...args) {
        if (!isHosting(this)) return enter.apply(this, args);
        const result = asGuestOf(this, () => enter.apply(this, args));
        return result instanceof QueryBuilder ? guestBuilder(result, this) : result;
      },
    );
  }
}
