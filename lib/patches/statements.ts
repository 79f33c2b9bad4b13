import type { DataSource, QueryRunner } from 'typeorm';
import { schemaOf, type Schema } from '../schema/schema';
import { interceptedStatements, TRIGGER_SUPPORT } from '../schema/trigger-support';
import { dataSourceOf, runnerPrototype } from '../typeorm/internals';
import { wrap } from '../typeorm/wrap';
import { sendControl } from '../connection/raw-transaction';
import { ConnectionState } from '../connection/state';
import { SqlText } from '../dialects/sql-text/sql-text';

type Send = (this: QueryRunner, sql: string, params?: object, ...rest: unknown[]) => Promise<unknown>;

/** One statement on its way to the driver. */
interface Statement {
  schema: Schema;
  send: Send;
  args: Parameters<Send>;
  sql: SqlText;
}

function sendWithTriggerContext(
  { schema, send, args, sql }: Statement,
  runner: QueryRunner,
  state: ConnectionState | undefined,
): Promise<unknown> {
  const [, params, isStructured] = args;
  const intercepted = params && interceptedStatements.get(params);
  state?.openTransaction?.beforeStatement(sql, !!intercepted, isStructured === true);
  const triggers = TRIGGER_SUPPORT.get(schema);
  // Loggers and listeners are given the runner, so it must not be a stand-in.
  const original = state?.original ?? runner;
  const explain = async (error: unknown): Promise<never> => {
    throw await triggers?.explain(runner, error);
  };
  const start = (on: QueryRunner): Promise<unknown> => {
    const sent = on === original ? send.apply(on, args) : send.apply(on, args).catch(explain);
    return state && !state.isPrivate ? state.busyDuring(sent) : sent;
  };
  const withContext = triggers?.runnerFor(original, sql, intercepted) ?? original;
  return withContext instanceof Promise ? withContext.then(start) : start(withContext);
}

function run(statement: Statement, runner: QueryRunner): Promise<unknown> {
  const { controls } = statement.sql;
  const needsState = runner.isTransactionActive || statement.schema.dialect.traits.sharesOneConnection;
  const state = needsState ? ConnectionState.of(runner) : ConnectionState.find(runner);
  if (controls.length === 0) return sendWithTriggerContext(statement, runner, state);
  return controls.reduce(
    (inner, control) => () => sendControl(runner, control, inner),
    (): Promise<unknown> => sendWithTriggerContext(statement, runner, state),
  )();
}

/** Runs a statement once no other caller has an atomic scope open on its connection. On a pool, a read need not wait. */
function waitThenRun(statement: Statement, runner: QueryRunner): Promise<unknown> {
  const state = ConnectionState.find(runner);
  const isRead = statement.sql.keyword === 'SELECT';
  const mayWait = (!isRead || statement.schema.dialect.traits.sharesOneConnection) && !state?.carriedBy(runner);
  const waiting = mayWait ? state?.waitForOthers(isRead) : undefined;
  if (!waiting) return run(statement, runner);
  return waiting.then((asksAgain) => (asksAgain ? waitThenRun : run)(statement, runner));
}

/** Sees each statement of a DataSource's driver, whose QueryRunner class is known only once it has connected. */
export function wrapStatements(dataSource: DataSource): void {
  const prototype = runnerPrototype(dataSource);
  for (const name of ['query', 'stream']) {
    wrap(prototype, name, function (send: Send, ...args) {
      try {
        const schema = typeof args[0] === 'string' ? schemaOf(dataSourceOf(this)) : undefined;
        return schema
          ? waitThenRun({ schema, send, args, sql: schema.dialect.read(args[0]) }, this)
          : send.apply(this, args);
      } catch (error) {
        return Promise.reject(error as Error);
      }
    });
  }
}
