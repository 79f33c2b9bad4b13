import type { DataSource, QueryRunner } from 'typeorm';
import { PLAIN_CALL } from '../connection/plain-call';
import { sendControl } from '../connection/raw-transaction';
import { ConnectionState } from '../connection/state';
import { SqlText } from '../dialects/sql-text/sql-text';
import { schemaOf, type Schema } from '../schema/schema';
import { interceptedStatements, TRIGGER_SUPPORT } from '../schema/trigger-support';
import { dataSourceOf, runnerPrototype } from '../typeorm/internals';
import { replace } from '../typeorm/wrap';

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
  const intercepted = args[1] && interceptedStatements.get(args[1]);
  const transaction = state?.openTransaction;
  transaction?.beforeStatement(sql, !!intercepted, args[2] === true);
  const triggers = TRIGGER_SUPPORT.get(schema);
  // Loggers and listeners are given the runner, so it must not be a stand-in.
  const original = state?.original ?? runner;
  const start = (on: QueryRunner): Promise<unknown> => {
    let sent = send.apply(on, args);
    if (on !== original && triggers)
      sent = sent.catch(async (error: unknown) => Promise.reject((await triggers.explain(runner, error)) as Error));
    return state && !state.isSurelyAtWork(runner) ? state.busyDuring(sent) : sent;
  };
  const within = !state && runner.isTransactionActive ? PLAIN_CALL.get(runner) : transaction;
  const withContext = triggers?.runnerFor(original, sql, intercepted, within) ?? original;
  return withContext instanceof Promise ? withContext.then(start) : start(withContext);
}

function run(statement: Statement, runner: QueryRunner, state: ConnectionState | undefined): Promise<unknown> {
  const { controls } = statement.sql;
  if (controls.length === 0) return sendWithTriggerContext(statement, runner, state);
  return controls.reduce(
    (inner, control) => () => sendControl(runner, control, inner),
    (): Promise<unknown> => sendWithTriggerContext(statement, runner, ConnectionState.of(runner)),
  )();
}

/** Runs a statement once no other caller has an atomic scope open on its connection. On a pool, a read need not wait. */
function waitThenRun(statement: Statement, runner: QueryRunner): Promise<unknown> {
  const { sharesOneConnection } = statement.schema.dialect.traits;
  const needsState = sharesOneConnection || runner.isTransactionActive;
  const state = needsState ? ConnectionState.of(runner) : ConnectionState.find(runner);
  if (!state || state.carriedBy(runner)) return run(statement, runner, state);
  const isRead = statement.sql.keyword === 'SELECT';
  const waiting = !isRead || sharesOneConnection ? state.waitForOthers(isRead) : undefined;
  if (!waiting) return run(statement, runner, state);
  return waiting.then((asksAgain) => (asksAgain ? waitThenRun(statement, runner) : run(statement, runner, state)));
}

/** Sees each statement of a DataSource's driver, whose QueryRunner class is known only once it has connected. */
export function wrapStatements(dataSource: DataSource): void {
  const prototype = runnerPrototype(dataSource);
  for (const name of ['query', 'stream']) {
    replace<Send>(
      prototype,
      name,
      (send) =>
        function (...args) {
          const plain = PLAIN_CALL.get(this);
          if (plain && !plain.tellsTriggers && !interceptedStatements.has(args[1] as object))
            return send.apply(this, args);
          try {
            const schema = typeof args[0] === 'string' ? schemaOf(dataSourceOf(this)) : undefined;
            if (!schema) return send.apply(this, args);
            const statement = { schema, send, args, sql: schema.dialect.read(args[0]) };
            return plain ? sendWithTriggerContext(statement, this, undefined) : waitThenRun(statement, this);
          } catch (error) {
            return Promise.reject(error as Error);
          }
        },
    );
  }
}
