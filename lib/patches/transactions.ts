import { EntityManager, QueryBuilder, type DataSource, type QueryRunner } from 'typeorm';
import { dataSourceOf, runnerPrototype, subscribesTo, transactionDepth } from '../typeorm/internals';
import { wrap } from '../typeorm/wrap';
import { clear } from '../writes/change/clear';
import { activeSchema } from './migrations';
import { ConnectionLock } from '../connection/lock';
import { commitAhead } from '../connection/raw-transaction';
import { ConnectionState, withRunner, inTransactionScope, TRANSACTION_SCOPES } from '../connection/state';
import { Callback } from '../connection/transaction';
import { isOverheard } from '../writes/reach';
import { PLAIN_CALL } from '../connection/plain-call';

type Method = (this: QueryRunner, ...args: unknown[]) => Promise<void>;

type Step = (state: ConnectionState, send: () => Promise<void>, level?: unknown) => Promise<void>;

const STEPS: Record<string, Step> = {
  async startTransaction(state, send, level) {
    if (state.runner.isTransactionActive) return send();
    const committing = commitAhead(state);
    if (committing) await committing;
    state.forgetTransaction();
    const { isolationLevel } = dataSourceOf(state.runner).options as { isolationLevel?: string };
    state.transaction.begunBy('app', (level as string | undefined) ?? isolationLevel);
    return send();
  },
  commitTransaction: (state, send) =>
    state.runner.isTransactionActive
      ? state.transaction.commit(send, subscribesTo(dataSourceOf(state.runner), 'beforeTransactionCommit'))
      : send(),
  rollbackTransaction: (state, send) => (state.runner.isTransactionActive ? state.transaction.rollback(send) : send()),
};

/** Keeps track of the transactions of a DataSource's driver. Its QueryRunner class is known only once it has connected. */
export function wrapRunners(dataSource: DataSource): void {
  const prototype = runnerPrototype(dataSource);
  for (const [name, step] of Object.entries(STEPS)) {
    wrap(prototype, name, function (original: Method, ...args) {
      if (PLAIN_CALL.get(this)) return original.apply(this, args);
      const state = ConnectionState.of(this);
      if (state.carriedBy(this)) return step(state, () => original.apply(this, args), args[0]);
      const schema = activeSchema(dataSourceOf(this));
      if (schema) {
        const run = (runner: QueryRunner): Promise<void> => step(state, () => original.apply(runner, args), args[0]);
        return withRunner(
          schema.dataSource,
          this,
          run,
          isOverheard(schema.dataSource) ? 'write' : 'self-contained write',
        );
      }
      // Triggers record a migration too, and each of its transactions has an id of its own.
      if (name === 'startTransaction' && !this.isTransactionActive) state.forgetTransaction();
      else if (name !== 'startTransaction' && transactionDepth(this) === 1) state.transaction.endPlainly();
      return original.apply(this, args);
    });
  }

  wrap(prototype, 'clearTable', async function (original: Method, ...args) {
    const [target, options] = args as [string | { name: string }, { cascade?: boolean } | undefined];
    const schema = activeSchema(dataSourceOf(this));
    if (!schema) return original.apply(this, args);
    // Before 1.0, TypeORM takes no options here.
    const path = typeof target === 'string' ? target : target.name;
    return withRunner(schema.dataSource, this, (runner) =>
      clear(schema, runner, path, original.length > 1 ? (options ?? {}) : {}, () => original.apply(runner, args)),
    );
  });
}

/** All of a manager's work goes through these, or through a builder. */
const ENTRANCES = ['query', 'save', 'remove', 'softRemove', 'recover', 'clear', 'createQueryBuilder'];

type Work = (manager: EntityManager) => Promise<unknown>;
type ManagerMethod<Result> = (this: EntityManager, ...args: unknown[]) => Result;

/** On a pool a transaction has a connection to itself, so it takes no lock against other writes. */
async function onPooledConnection(manager: EntityManager, run: Work): Promise<unknown> {
  if (manager.queryRunner)
    return ConnectionState.of(manager.queryRunner).withLock(() => run(manager), 'nested transaction');
  const runner = dataSourceOf(manager).createQueryRunner();
  const [state, due] = [ConnectionState.of(runner), [] as Callback[]];
  try {
    return await state.collectCallbacks(due, () => run(runner.manager).finally(() => runner.release()));
  } finally {
    if (due.length > 0) await state.runCallbacks(due);
  }
}

/** Makes a transaction's callback its scope: whatever uses its manager meanwhile runs inside `lock`. */
function scoped(work: Work, lock: ConnectionLock): Work {
  return async (manager) => {
    const scopes = TRANSACTION_SCOPES.get(manager) ?? [];
    TRANSACTION_SCOPES.set(manager, scopes);
    scopes.push(lock);
    try {
      return await work(manager);
    } finally {
      await lock.drain();
      scopes.splice(scopes.indexOf(lock), 1);
    }
  };
}

/** A stand-in for a query builder, and for those that it makes, whose methods run in the manager's transaction scope. */
function scopedBuilder<T extends object>(builder: T, manager: EntityManager): T {
  const proxy: T = new Proxy(builder, {
    get(target, key): unknown {
      const member: unknown = Reflect.get(target, key);
      if (typeof member !== 'function' || key === 'constructor') return member;
      return (...args: unknown[]): unknown => {
        const result = inTransactionScope(manager, (): unknown => member.apply(target, args));
        return result === target ? proxy : result instanceof QueryBuilder ? scopedBuilder(result, manager) : result;
      };
    },
  });
  return proxy;
}

export function wrapTransactions(): void {
  const { prototype } = EntityManager;
  wrap(prototype, 'transaction', async function (transaction: ManagerMethod<Promise<unknown>>, ...args) {
    const schema = activeSchema(dataSourceOf(this));
    if (!schema || this.queryRunner?.isReleased || !args.some((arg) => typeof arg === 'function'))
      return transaction.apply(this, args);
    if (!schema.dialect.traits.sharesOneConnection)
      return onPooledConnection(this, (manager) => transaction.apply(manager, args));
    // On a shared connection the transaction holds the lock, and all that its callback starts queues within that.
    const run = (runner: QueryRunner, lock: ConnectionLock): Promise<unknown> => {
      const given = args.map((arg) => (typeof arg === 'function' ? scoped(arg as Work, lock) : arg));
      return transaction.apply(this.queryRunner ? this : runner.manager, given);
    };
    return inTransactionScope(this, () => withRunner(schema.dataSource, this.queryRunner, run, 'transaction'));
  });

  for (const name of ENTRANCES) {
    wrap(prototype, name, function (enter: ManagerMethod<unknown>, ...args) {
      if (!TRANSACTION_SCOPES.get(this)?.length) return enter.apply(this, args);
      const result = inTransactionScope(this, () => enter.apply(this, args));
      return result instanceof QueryBuilder ? scopedBuilder(result, this) : result;
    });
  }
}
