import type { DataSource, QueryRunner } from 'typeorm';
import { schemaOf, type Schema } from '../schema/schema';
import { interceptedStatements, TRIGGER_SUPPORT } from '../schema/trigger-support';
import { dataSourceOf, runnerPrototype } from '../typeorm/internals';
import { wrap } from '../typeorm/wrap';
import { sendControl } from '../connection/raw-transaction';
import { ConnectionState } from '../connection/state';
import { SqlText } from '../dialects/sql-text/sql-text';

type Send = (this: QueryRunner, sql: string, params?: object, ...rest: unknown[]) => Promise<unknown>;

function run(
  schema: Schema,
  runner: QueryRunner,
  send: Send,
  args: Parameters<Send>,
  statement: SqlText,
): Promise<unknown> {
  const [, params, isStructured] = args;
  const intercepted = params && interceptedStatements.get(params);
  const { controls } = statement;
  const needsState = runner.isTransactionActive || schema.dialect.traits.sharesOneConnection;
  const state = needsState ? ConnectionState.of(runner) : ConnectionState.find(runner);
  const transaction = runner.isTransactionActive ? state?.transaction : state?.knownTransaction;
  transaction?.beforeStatement(statement, { isIntercepted: !!intercepted, isStructured: isStructured === true });

  const sendWithTriggerContext = (): Promise<unknown> => {
    const triggers = TRIGGER_SUPPORT.get(schema);
    const withContext = triggers?.runnerFor(runner, statement, intercepted) ?? runner;
    const explain = async (error: unknown): Promise<never> => {
      throw await triggers?.explain(runner, error);
    };
    const start = (on: QueryRunner): Promise<unknown> => {
      const sent = on === runner ? send.apply(on, args) : send.apply(on, args).catch(explain);
      return state && !state.isPlain ? state.busyDuring(sent) : sent;
    };
    return withContext instanceof Promise ? withContext.then(start) : start(withContext);
  };
  return controls.reduce(
    (inner, control) => () => sendControl(ConnectionState.of(runner), control, inner),
    sendWithTriggerContext,
  )();
}

/** Runs a statement once no other caller has an atomic scope open on its connection. On a pool, a read need not wait. */
function waitThenRun(
  schema: Schema,
  runner: QueryRunner,
  send: Send,
  args: Parameters<Send>,
  statement: SqlText,
): Promise<unknown> {
  const isRead = statement.keyword === 'SELECT';
  const mayWait = !isRead || schema.dialect.traits.sharesOneConnection;
  const waiting = mayWait ? ConnectionState.find(runner)?.waitForOthers(isRead) : undefined;
  if (!waiting) return run(schema, runner, send, args, statement);
  return waiting.then((asksAgain) => (asksAgain ? waitThenRun : run)(schema, runner, send, args, statement));
}

/** Sees each statement of a DataSource's driver, whose QueryRunner class is known only once it has connected. */
export function wrapStatements(dataSource: DataSource): void {
  const prototype = runnerPrototype(dataSource);
  for (const name of ['query', 'stream']) {
    wrap(prototype, name, function (send: Send, ...args) {
      try {
        const schema = typeof args[0] === 'string' ? schemaOf(dataSourceOf(this)) : undefined;
        return schema ? waitThenRun(schema, this, send, args, schema.dialect.read(args[0])) : send.apply(this, args);
      } catch (error) {
        return Promise.reject(error as Error);
      }
    });
  }
}
