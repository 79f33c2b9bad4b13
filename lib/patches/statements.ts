import type { DataSource, QueryRunner } from 'typeorm';
import { activityOf, knownActivity } from '../connection/activity';
import { waitAsBystander } from '../connection/bystanders';
import { following } from '../connection/raw-transaction';
import { openTransaction, transactionOf } from '../connection/transaction';
import { keywordOf } from '../dialects/keywords';
import { controlsOf } from '../dialects/transaction-control';
import { schemaOf, type Schema } from '../schema/schema';
import { interceptedStatements, TRIGGER_SUPPORT } from '../schema/trigger-support';
import { dataSourceOf, runnerPrototype } from '../typeorm/internals';
import { wrap } from '../typeorm/wrap';

type Send = (this: QueryRunner, sql: string, params?: object, ...rest: unknown[]) => Promise<unknown>;

const UNLOCKED_READ = /\bFROM\b(?! information_schema\.|[^]*\b(FOR UPDATE|FOR SHARE|IN SHARE MODE)\b)/i;

function run(
  schema: Schema,
  runner: QueryRunner,
  send: Send,
  [sql, params, ...rest]: Parameters<Send>,
  keyword: string,
): Promise<unknown> {
  const intercepted = params && interceptedStatements.get(params);
  if (
    keyword === 'SELECT' &&
    !intercepted &&
    runner.isTransactionActive &&
    schema.dialect.traits.readsLagBehindWrites
  ) {
    const transaction = transactionOf(runner);
    transaction.hasSnapshot ||= UNLOCKED_READ.test(sql);
  }
  const { catalog } = schema.dialect;
  if (catalog.mayChangeSettings) {
    const open = openTransaction(runner);
    if (open) open.mayHaveOwnSettings ||= catalog.mayChangeSettings(sql, keyword, rest[0] === true);
  }
  const plainly = (): Promise<unknown> => {
    const triggers = TRIGGER_SUPPORT.get(schema);
    const own = triggers?.runnerFor(runner, sql, intercepted) ?? runner;
    const explain = async (error: unknown): Promise<never> => {
      throw await triggers?.explain(runner, error);
    };
    const start = (on: QueryRunner): Promise<unknown> => {
      const sending = send.call(on, sql, params, ...rest);
      const sent = on === runner ? sending : sending.catch(explain);
      return (
        (schema.dialect.traits.sharesOneConnection ? activityOf(runner) : knownActivity(runner))?.during(sent) ?? sent
      );
    };
    return own instanceof Promise ? own.then(start) : start(own);
  };
  return controlsOf(sql, keyword).reduce((inner, control) => () => following(runner, control, inner), plainly)();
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
  const prototype = runnerPrototype(dataSource);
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
