import type { DataSource, QueryRunner } from 'typeorm';
import { remember } from '../../../support/collections';
import { shared } from '../../../support/process-state';
import { keywordOf } from '../../keywords';
import { overlay, type Note, type NoteChannel } from '../note';
import { reusable } from './reusable';
import { CONTEXT_TABLE, REPLACED_TABLE } from './shared-tables';

// The note is in the context table only while its statement runs, inside a savepoint, so no other connection ever sees it.

const FILL = `REPLACE INTO ${CONTEXT_TABLE} (id, flags, actor, context, transaction_id, undoes) VALUES (1, ?, ?, ?, ?, ?)`;
const EMPTY = [`DELETE FROM ${CONTEXT_TABLE}`, `DELETE FROM ${REPLACED_TABLE} WHERE 1`];
const [OPEN, CLOSE] = ['SAVEPOINT rowkit_note', 'RELEASE rowkit_note'];

type Params = (string | null)[];

/** One statement of the bracket, or `'own'` for the one that it surrounds. */
type Step = 'own' | { sql: string; params?: Params };

function paramsOf({ flags, author }: Note): Params {
  return [flags, author?.actor ?? null, author?.context ?? null, author?.transactionId ?? null, author?.undoes ?? null];
}

const lacks = (error: unknown, what: string): boolean => String(error).includes(`no such ${what}`);

/** The steps for one statement. Each is answered with its result, or its error is thrown in. */
function* bracket(note: Note, needsSavepoint: boolean): Generator<Step, unknown, unknown> {
  let filled = false;
  if (needsSavepoint) yield { sql: OPEN };
  let outcome: { result: unknown } | { error: unknown };
  try {
    try {
      yield { sql: FILL, params: paramsOf(note) };
      filled = true;
    } catch (error) {
      if (!lacks(error, 'table')) throw error;
    }
    outcome = { result: yield 'own' };
  } catch (error) {
    outcome = { error };
  }
  try {
    for (const sql of filled ? EMPTY : []) yield { sql };
    if (needsSavepoint) yield { sql: CLOSE };
  } catch (error) {
    // Unless the statement's own failure has ended the transaction, this was its commit.
    if (!('error' in outcome)) outcome = { error };
    if (needsSavepoint && !lacks(error, 'savepoint')) {
      try {
        yield { sql: 'ROLLBACK' };
      } catch {
        // SQLite has rolled back by itself.
      }
    }
  }
  if ('error' in outcome) throw outcome.error;
  return outcome.result;
}

function firesTriggers(sql: string): boolean {
  return /^(INSERT|UPDATE|DELETE|REPLACE|WITH)$/.test(keywordOf(sql));
}

interface SyncStatement {
  reader: boolean;
  run(...params: unknown[]): unknown;
  all(...params: unknown[]): unknown;
}

interface SyncDatabase {
  inTransaction: boolean;
  prepare(sql: string): SyncStatement;
}

/** For `better-sqlite3`. All steps run in one go, so the write lock is never held while other code runs. */
class SyncChannel implements NoteChannel {
  private readonly prepared = new WeakMap<SyncDatabase, Map<string, SyncStatement>>();
  private seen: { database: SyncDatabase; version: unknown; lacks: boolean } | undefined;

  carry(runner: QueryRunner, sql: string, note: Note | undefined): QueryRunner {
    if (!note || !firesTriggers(sql)) return runner;
    const own = runner as unknown as {
      getStmt(sql: string): Promise<SyncStatement>;
      driver: { databaseConnection: SyncDatabase };
    };
    if (note.concerns && this.lacksTriggers(own.driver.databaseConnection)) return runner;
    return overlay(runner, 'getStmt', async (text: string): Promise<SyncStatement> => {
      const form = note.author && reusable(text);
      // Should that fail, the original gives the error that plain TypeORM would.
      const prepared = form && (await own.getStmt(form.sql).catch(() => undefined));
      const statement = prepared ?? (await own.getStmt(text));
      const bind = (params: unknown[]): unknown[] => (form && prepared ? form.bind(params) : params);
      const around = (work: () => unknown): unknown => this.surround(own.driver.databaseConnection, note, work);
      return {
        reader: statement.reader,
        run: (...params) => around(() => statement.run(...bind(params))),
        all: (...params) => around(() => statement.all(...bind(params))),
      };
    });
  }

  private statement(database: SyncDatabase, sql: string): SyncStatement {
    return remember(
      remember(this.prepared, database, () => new Map()),
      sql,
      () => database.prepare(sql),
    );
  }

  /** Most databases have none, which is asked again only when the schema has changed. */
  private lacksTriggers(database: SyncDatabase): boolean {
    if (!database.inTransaction) return false;
    const [{ schema_version: version }] = this.statement(database, 'PRAGMA schema_version').all() as [
      { schema_version: unknown },
    ];
    if (this.seen?.database !== database || this.seen.version !== version) {
      const found = this.statement(
        database,
        `SELECT 1 FROM sqlite_master WHERE name = '${CONTEXT_TABLE}'`,
      ).all() as unknown[];
      this.seen = { database, version, lacks: found.length === 0 };
    }
    return this.seen.lacks;
  }

  private surround(database: SyncDatabase, note: Note, work: () => unknown): unknown {
    const steps = bracket(note, !database.inTransaction);
    let next = steps.next();
    while (!next.done) {
      const step = next.value;
      let result: unknown;
      try {
        result = step === 'own' ? work() : this.statement(database, step.sql).run(...(step.params ?? []));
      } catch (error) {
        next = steps.throw(error);
        continue;
      }
      next = steps.next(result);
    }
    return next.value;
  }
}

type Handler = (this: unknown, error: Error | null, rows?: unknown) => void;
type AsyncDatabase = Record<'run' | 'all', (sql: string, params: unknown, handler: Handler) => void>;

/** For `sqlite3`. Whatever could open or end a transaction waits until a bracket is closed. */
class AsyncChannel implements NoteChannel {
  private last: Promise<unknown> = Promise.resolve();

  carry(runner: QueryRunner, sql: string, note: Note | undefined): QueryRunner {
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
            note && firesTriggers(sql) ? follow(bracket(note, true), take) : take('own'),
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

async function follow(steps: ReturnType<typeof bracket>, take: (step: Step) => Promise<unknown>): Promise<unknown> {
  let next = steps.next();
  while (!next.done) {
    next = await take(next.value).then(
      (result) => steps.next(result),
      (error: unknown) => steps.throw(error),
    );
  }
  return next.value;
}

const channels = shared('sqlite-channels', () => new WeakMap<DataSource, NoteChannel>());

export function sqliteChannel(dataSource: DataSource): NoteChannel {
  return remember(channels, dataSource, () =>
    dataSource.options.type === 'better-sqlite3' ? new SyncChannel() : new AsyncChannel(),
  );
}
