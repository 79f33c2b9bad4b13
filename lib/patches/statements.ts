import type { DataSource, QueryRunner } from 'typeorm';
import { activityOf, knownActivity } from '../connection/activity';
import { waitAsBystander } from '../connection/bystanders';
import { beginRaw, endRaw } from '../connection/raw-transaction';
import { commit, openTransaction, rollback, transactionOf } from '../connection/transaction';
import { withRunner } from '../connection/turn';
import { keywordOf } from '../dialects/keywords';
import { schemaOf, type Schema } from '../schema/schema';
import { followedStatements, TRIGGER_SUPPORT } from '../schema/trigger-support';
import { dataSourceOf } from '../typeorm/internals';
import { wrap } from '../typeorm/wrap';

type Send = (this: QueryRunner, sql: string, params?: object, ...rest: unknown[]) => Promise<unknown>;

const UNLOCKED_READ = /\bFROM\b(?![^]*\b(FOR UPDATE|FOR SHARE|IN SHARE MODE)\b)/i;

/** Follows a transaction that a raw BEGIN opens, which TypeORM knows nothing of. */
function followingRawTransaction(
  runner: QueryRunner,
  sql: string,
  keyword: string,
  send: () => Promise<unknown>,
): Promise<unknown> {
  const opens = keyword === 'BEGIN' || keyword === 'START' || (keyword === 'SET' && /\bautocommit\b/i.test(sql));
  if (opens && !runner.isTransactionActive) return beginRaw(runner, send, keyword === 'SET' || /;\s*\S/.test(sql));
  const ends = keyword === 'COMMIT' || keyword === 'END' || (keyword === 'ROLLBACK' && !/\bTO\b/i.test(sql));
  const transaction = ends ? openTransaction(runner) : undefined;
  if (!transaction?.isRaw) return send();
  transaction.isRaw = false;
  if (runner.isTransactionActive) return send();
  const ending = withRunner(dataSourceOf(runner), runner, () =>
    endRaw(runner, keyword === 'ROLLBACK' ? rollback : commit, send),
  );
  return /\bAND\s+CHAIN\b/i.test(sql) ? beginRaw(runner, () => ending, false) : ending;
}

function run(
  schema: Schema,
  runner: QueryRunner,
  send: Send,
  [sql, params, ...rest]: Parameters<Send>,
  keyword: string,
): Promise<unknown> {
  const followed = params && followedStatements.get(params);
  if (keyword === 'SELECT' && !followed && runner.isTransactionActive && schema.dialect.traits.readsLagBehindWrites) {
    const transaction = transactionOf(runner);
    transaction.hasSnapshot ||= UNLOCKED_READ.test(sql);
  }
  return followingRawTransaction(runner, sql, keyword, () => {
    const own = TRIGGER_SUPPORT.get(schema)?.runnerFor(runner, sql, followed) ?? runner;
    const start = (on: QueryRunner): Promise<unknown> => {
      const sent = send.call(on, sql, params, ...rest);
      return (
        (schema.dialect.traits.sharesOneConnection ? activityOf(runner) : knownActivity(runner))?.during(sent) ?? sent
      );
    };
    return own instanceof Promise ? own.then(start) : start(own);
  });
}

function admit(schema: Schema, runner: QueryRunner, send: Send, args: Parameters<Send>): Promise<unknown> {
  const keyword = keywordOf(args[0]);
  const reads = keyword === 'SELECT';
  const waiting = reads && !schema.dialect.traits.sharesOneConnection ? undefined : waitAsBystander(runner, reads);
  if (!waiting) return run(schema, runner, send, args, keyword);
  return waiting.then((again) =>
    again ? admit(schema, runner, send, args) : run(schema, runner, send, args, keyword),
  );
}

/** Sees each statement of a DataSource's driver, whose QueryRunner class is known only once it has connected. */
export function wrapStatements(dataSource: DataSource): void {
  const prototype = Object.getPrototypeOf(dataSource.driver.createQueryRunner('master')) as object;
  for (const name of ['query', 'stream']) {
    wrap(prototype, name, function (send: Send, ...args) {
      try {
        const schema = typeof args[0] === 'string' ? schemaOf(dataSourceOf(this)) : undefined;
        return schema ? admit(schema, this, send, args) : send.apply(this, args);
      } catch (error) {
        return Promise.reject(error as Error);
      }
    });
  }
}
