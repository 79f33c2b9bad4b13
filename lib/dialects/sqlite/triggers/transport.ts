import type { DataSource, QueryRunner } from 'typeorm';
import { remember } from '../../../support/collections';
import { overlay, type TriggerContext, type ContextTransport } from '../../triggers/context';
import { stepsAround, firesTriggers, takeStepsNow, type Step } from './context-table';
import { reusable } from './reusable';
import { CONTEXT_TABLE } from './shared-tables';
import { SqljsTransport } from './sqljs-transport';
import { SqlText } from '../../sql-text/sql-text';

interface SyncStatement {
  reader: boolean;
  run(...params: unknown[]): unknown;
  all(...params: unknown[]): unknown;
}

interface OwnStatement extends SyncStatement {
  pluck(): { get(): unknown };
}

interface SyncDatabase {
  inTransaction: boolean;
  prepare(sql: string): OwnStatement;
}

/** For `better-sqlite3`. All steps run in one go, so the write lock is never held while other code runs. */
class SyncTransport implements ContextTransport {
  private readonly prepared = new WeakMap<SyncDatabase, Map<string, OwnStatement>>();
  private seen: { database: SyncDatabase; version: unknown; lacks: boolean } | undefined;

  carry(runner: QueryRunner, sql: SqlText, triggerContext: TriggerContext | undefined): QueryRunner {
    if (!triggerContext || !firesTriggers(sql)) return runner;
    const own = runner as unknown as {
      getStmt(sql: string): Promise<SyncStatement>;
      driver: { databaseConnection: SyncDatabase };
    };
    if (triggerContext.concerns && this.lacksTriggers(own.driver.databaseConnection)) return runner;
    return overlay(runner, 'getStmt', async (text: string): Promise<SyncStatement> => {
      const form = triggerContext.author && reusable(sql);
      // Should that fail, the original gives the error that plain TypeORM would.
      const prepared = form && (await own.getStmt(form.sql).catch(() => undefined));
      const statement = prepared ?? (await own.getStmt(text));
      const bind = (params: unknown[]): unknown[] => (form && prepared ? form.bind(params) : params);
      const around = (work: () => unknown): unknown =>
        this.surround(own.driver.databaseConnection, triggerContext, work);
      return {
        reader: statement.reader,
        run: (...params) => around(() => statement.run(...bind(params))),
        all: (...params) => around(() => statement.all(...bind(params))),
      };
    });
  }

  private statement(database: SyncDatabase, sql: string): OwnStatement {
    return remember(
      remember(this.prepared, database, () => new Map()),
      sql,
      () => database.prepare(sql),
    );
  }

  /** Most databases have none, which is asked again only when the schema has changed. */
  private lacksTriggers(database: SyncDatabase): boolean {
    if (!database.inTransaction) return false;
    const version = this.statement(database, 'PRAGMA schema_version').pluck().get();
    if (this.seen?.database !== database || this.seen.version !== version) {
      const found = this.statement(
        database,
        `SELECT 1 FROM sqlite_master WHERE name = '${CONTEXT_TABLE}'`,
      ).all() as unknown[];
      this.seen = { database, version, lacks: found.length === 0 };
    }
    return this.seen.lacks;
  }

  private surround(database: SyncDatabase, triggerContext: TriggerContext, work: () => unknown): unknown {
    return takeStepsNow(stepsAround(triggerContext, !database.inTransaction), (step) =>
      step === 'own' ? work() : this.statement(database, step.sql).run(...(step.params ?? [])),
    );
  }
}

type Handler = (this: unknown, error: Error | null, rows?: unknown) => void;
type AsyncDatabase = Record<'run' | 'all', (sql: string, params: unknown, handler: Handler) => void>;

/** For `sqlite3`. Whatever could open or end a transaction waits until the steps around a statement are over. */
class AsyncTransport implements ContextTransport {
  private last: Promise<unknown> = Promise.resolve();

  carry(runner: QueryRunner, sql: SqlText, triggerContext: TriggerContext | undefined): QueryRunner {
    return overlay(runner, 'connect', async (): Promise<AsyncDatabase> => {
      const database = (await runner.connect()) as AsyncDatabase;
      const call = (method: 'run' | 'all', text: string, params: unknown): Promise<[unknown, unknown]> =>
        new Promise((resolve, reject) =>
          database[method](text, params, function (error, rows) {
            if (error) reject(error);
            else resolve([this, rows]);
          }),
        );
      const queued =
        (method: 'run' | 'all'): AsyncDatabase['run'] =>
        (text, params, handler) => {
          const take = (step: Step): Promise<unknown> =>
            step === 'own' ? call(method, text, params) : call('run', step.sql, step.params ?? []);
          const done = this.last.then(() =>
            triggerContext && firesTriggers(sql) ? takeSteps(stepsAround(triggerContext, true), take) : take('own'),
          );
          this.last = done.catch(() => undefined);
          (done as Promise<[unknown, unknown]>).then(
            ([statement, rows]) => handler.call(statement, null, rows),
            (error: Error) => handler.call(undefined, error),
          );
        };
      return { run: queued('run'), all: queued('all') };
    });
  }
}

async function takeSteps(
  steps: ReturnType<typeof stepsAround>,
  take: (step: Step) => Promise<unknown>,
): Promise<unknown> {
  let next = steps.next();
  while (!next.done) {
    next = await take(next.value).then(
      (result) => steps.next(result),
      (error: unknown) => steps.throw(error),
    );
  }
  return next.value;
}

export function sqliteTransport({ options: { type } }: DataSource): ContextTransport {
  return type === 'better-sqlite3'
    ? new SyncTransport()
    : type === 'sqljs'
      ? new SqljsTransport()
      : new AsyncTransport();
}
