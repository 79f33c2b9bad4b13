import { expect } from 'chai';
import { DataSource, type EntityManager } from 'typeorm';
import { historyOf, RowkitError, RowkitSubscriber, withoutHistory } from 'typeorm-rowkit';
import { capture, connectionTo, guestRole, servers, unreachable, versions } from './servers';

/** One server, and the DataSource that a group of tests has on it. */
export class Database {
  ds: DataSource;
  connection;
  private opened: DataSource[] = [];
  private log: string[] | undefined;

  constructor(
    readonly server,
    private readonly defaults,
  ) {}

  get family(): 'sqlite' | 'postgres' | 'mysql' {
    return this.server.family;
  }

  /** Whether the server is MySQL itself, and not MariaDB. */
  get isMysql(): boolean {
    return this.server.name === 'mysql';
  }

  /** The server's major version. */
  get version(): number {
    return parseInt(versions.get(this.server.name));
  }

  get manager(): EntityManager {
    return this.ds.manager;
  }

  /** Another DataSource on the same database, closed after the test. */
  async join(options = {}): Promise<DataSource> {
    const dataSource = this.create({ ...this.connection, ...options });
    this.opened.push(dataSource);
    return dataSource.initialize();
  }

  /** A DataSource on a second, emptied database, closed after the test. */
  async fresh(options = {}): Promise<DataSource> {
    return this.join({
      ...(await connectionTo(this.server, 'spare')),
      dropSchema: true,
      synchronize: true,
      ...options,
    });
  }

  /** Another DataSource on PostgreSQL, for a role that owns nothing and has every right on the tables. */
  async asGuest(options = {}): Promise<DataSource> {
    const role = await guestRole(this.server);
    await this.sql(
      `GRANT ALL ON ALL TABLES IN SCHEMA public TO ${role}; GRANT ALL ON ALL SEQUENCES IN SCHEMA public TO ${role}`,
    );
    return this.join({ installExtensions: false, extra: { options: `-c role=${role}` }, ...options });
  }

  /** Raw SQL that neither capture records, with "double quotes" around names on every database. */
  sql(text: string, manager: EntityManager | DataSource = this.manager) {
    return withoutHistory(() => manager.query(this.quoted(text)));
  }

  quoted(text: string) {
    return this.family === 'mysql' ? text.replace(/'[^']*'|"/g, (match) => (match === '"' ? '`' : match)) : text;
  }

  history(entity) {
    return historyOf(this.ds, entity);
  }

  /** A row's events as `[name, details]`. */
  async story(entity, row) {
    return (await this.history(entity).events(row)).map(({ event, details }) => [event, details]);
  }

  async names(entity, row) {
    return (await this.history(entity).events(row)).map(({ event }) => event);
  }

  /** The statements that `work` runs. */
  async statements(work: () => Promise<unknown>) {
    const log = (this.log = []);
    await work().finally(() => (this.log = undefined));
    return log;
  }

  /** Fails unless every row of these entities equals its history. */
  async expectAgreement(...entities) {
    for (const entity of entities)
      expect((await this.history(entity).verify()).findings, entity.name).to.deep.equal([]);
  }

  async start() {
    this.connection = await connectionTo(this.server);
    this.ds = await this.create({ ...this.connection, dropSchema: true, synchronize: true }).initialize();
  }

  async reset() {
    for (const dataSource of this.opened.splice(0)) if (dataSource.isInitialized) await dataSource.destroy();
    const tables = [...new Set(this.ds.entityMetadatas.map(({ tablePath }) => tablePath))].map(
      (path) => `"${path.replace('.', '"."')}"`,
    );
    const [off, on] = {
      sqlite: ['PRAGMA foreign_keys = OFF', 'PRAGMA foreign_keys = ON'],
      mysql: ['SET FOREIGN_KEY_CHECKS = 0', 'SET FOREIGN_KEY_CHECKS = 1'],
      postgres: [],
    }[this.family];
    const deletes = tables.map((table) => `DELETE FROM ${table}`);
    const statements = off
      ? [off, ...deletes, on]
      : tables.length > 0
        ? [`WITH ${deletes.map((sql, index) => `d${index} AS (${sql})`)} SELECT 1`]
        : [];
    const runner = this.ds.createQueryRunner();
    for (const sql of statements) await withoutHistory(() => runner.query(this.quoted(sql)));
    await runner.release();
  }

  private create(options) {
    const ignore = () => undefined;
    const logger = {
      logQuery: (sql) => this.log?.push(sql),
      logQueryError: ignore,
      logQuerySlow: ignore,
      logSchemaBuild: ignore,
      logMigration: ignore,
      log: ignore,
    };
    const onError = (error) => {
      process.nextTick(() => {
        throw error;
      });
    };
    const prepareDatabase = (connection) => connection.pragma('synchronous = OFF');
    return new DataSource({
      subscribers: [RowkitSubscriber.with({ onError })],
      logger,
      prepareDatabase,
      ...this.defaults(this.family, this),
      ...options,
    });
  }
}

/** Runs one group of tests on every database. The tables are emptied after each test. */
export function onEachDatabase(
  title: string,
  setup,
  tests: (db: Database) => void,
  families = ['sqlite', 'postgres', 'mysql'],
) {
  for (const server of servers.filter(({ family }) => families.includes(family))) {
    describe(`${title} (${server.name})`, () => {
      const db = new Database(server, (family, self) =>
        Array.isArray(setup) ? { entities: setup } : typeof setup === 'function' ? setup(family, self) : setup,
      );
      before(async function () {
        if (unreachable.has(server.name)) this.skip();
        await db.start();
        if (server.type === 'sqlite') await db.ds.query('PRAGMA synchronous = OFF');
      });
      tests(db);
      // Mocha runs these in order, so the tests' own checks see the tables before they are emptied.
      afterEach(() => db.reset());
      after(() => db.ds?.destroy());
    });
  }
}

/** The error that `work` fails with. */
export async function failure(work: Promise<unknown> | (() => unknown)) {
  try {
    await (typeof work === 'function' ? work() : work);
  } catch (error) {
    return error;
  }
  return expect.fail('It should have failed.');
}

/** Expects a RowkitError with `code`, whose message has each of `words`. */
export async function refused(work: Promise<unknown> | (() => unknown), code: string, ...words: string[]) {
  const error = await failure(work);
  if (!(error instanceof RowkitError)) throw error;
  expect(error.code, error.message).to.equal(code);
  for (const word of words) expect(error.message).to.include(word);
  return error;
}

/** Runs `work` in a transaction, and rolls that back. */
export async function rolledBack(
  source: DataSource | EntityManager,
  work: (manager: EntityManager) => Promise<unknown>,
) {
  const stop = new Error('Roll back.');
  const error = await failure(source.transaction((manager) => work(manager).then(() => Promise.reject(stop))));
  if (error !== stop) throw error;
}

export const FUTURE = '2999-01-01';

export const pause = (milliseconds = 5) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** A time after all that has been written, and before all that will be. */
export async function moment() {
  await pause(3);
  const now = new Date();
  await pause(3);
  return now;
}

export const times = <T>(count: number, make: (index: number) => T): T[] =>
  Array.from({ length: count }, (_item, index) => make(index));

export async function collect<T>(items: AsyncIterable<T>) {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

/** A promise that the test resolves. */
export function gate<T = void>() {
  let open: (value: T) => void;
  const opened = new Promise<T>((resolve) => (open = resolve));
  return { open, opened };
}

/** Runs `work` with the process in another time zone. */
export async function inZone<T>(zone: string, work: () => Promise<T>) {
  const own = process.env.TZ;
  process.env.TZ = zone;
  try {
    return await work();
  } finally {
    if (own === undefined) delete process.env.TZ;
    else process.env.TZ = own;
  }
}

/** Puts each write of a group of tests into the random sample that makes checkpoints. */
export function samplingEveryWrite() {
  const { random } = Math;
  beforeEach(() => (Math.random = () => 0));
  afterEach(() => (Math.random = random));
}

/** For a test of what only the pipeline does: its refusals, savepoints and batches. */
export const itUnderOrm = (title: string, test: Mocha.AsyncFunc) => void (capture === 'orm' && it(title, test));
