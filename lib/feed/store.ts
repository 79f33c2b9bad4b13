// The feed's own table. It has a row for each consumer, and rows whose names start with `$` for the feed itself.
import { QueryFailedError, type ObjectLiteral } from 'typeorm';
import { misconfigured, show } from '../errors';
import { isInTransaction } from '../connection/state';
import { Params } from '../dialects/params';
import type { EventTable } from '../history/events/event-table';
import type { Reader } from '../rows/reader';
import type { Column } from '../schema/column';
import type { Schema } from '../schema/schema';
import type { Table } from '../schema/table';
import { isNil } from '../support/collections';
import { Session } from '../writes/core/session';
import type { Write } from '../writes/core/write';
import { feedOptionsOf, sideName } from './declare';

/** Has the last position that was given out. */
export const HEAD = '$head';
/** Has the last position that was sealed, and the chain's hash there. */
export const SEALED = '$sealed';
/** In an archive, has the position up to which it is complete, and the name of its consumer. */
export const ARCHIVED = '$archived';
/** The `note` of a consumer that fills an archive. */
export const ARCHIVE_NOTE = 'archive';

/** For how long a process that holds one of the feed's locks may be frozen, unless a consumer's lease says otherwise. */
export const USUAL_LEASE = 30_000;

const NOT_THERE = /no such (table|column)|(relation|column) .* does not exist|Table .* doesn't exist|Unknown column/;

export interface FeedRow {
  name: string;
  position: number;
  owner: string | null;
  /** The milliseconds for which its lease still holds. */
  leaseLeft: number;
  error: string | null;
  note: string | null;
}

export interface FeedState {
  head: number;
  /** The last position that has been sealed; the same as `head` without a seal. */
  sealed: number;
  /** Whether a committed event has no position or no seal yet. */
  isBehind: boolean;
  rows: FeedRow[];
}

type Field = 'name' | 'position' | 'owner' | 'expires' | 'error' | 'note';
type Fields = Partial<Record<Exclude<Field, 'expires'>, string | number | null>> & { lease?: number };

export const isConsumer = ({ name }: FeedRow): boolean => !name.startsWith('$');

export class FeedStore {
  readonly position: Column;
  readonly seal: Column | undefined;
  private readonly table: string;

  constructor(
    readonly schema: Schema,
    readonly events: EventTable,
  ) {
    this.position = events.table.find('position') as Column;
    this.seal = feedOptionsOf(events.metadata)?.sealed ? events.table.find('seal') : undefined;
    this.table = this.sideTable('feed').sql;
  }

  /** On connections of its own, whatever transaction a package has put behind `dataSource.manager`. */
  get session(): Session {
    return new Session(this.schema, this.schema.dataSource.createEntityManager());
  }

  sideTable(suffix: Parameters<typeof sideName>[1]): Table {
    const name = sideName(this.events.metadata, suffix);
    return this.schema.tables.find(({ metadata }) => metadata.name === name) as Table;
  }

  /** What follows the event table's name in a read that goes by position. */
  get byPosition(): { hint: string; order: string } {
    const { table, metadata, sql } = this.events;
    const index = metadata.indices.find(({ columns }) => columns[0] === this.position.metadata);
    return {
      hint: table.dialect.rows.indexHint(table.sql, index?.name),
      order: ` ORDER BY ${this.position.sql}, ${sql.id}`,
    };
  }

  /** The same for the events that have no position. MySQL would sort them all if the order named that column. */
  get waitingOrder(): { hint: string; order: string } {
    const { hint, order } = this.byPosition;
    return { hint, order: hint ? ` ORDER BY ${this.events.sql.id}` : order };
  }

  /** All that a consumer needs to know, in one statement whose cost does not grow with the event table. */
  async state(reader: Reader): Promise<FeedState> {
    const { hint, order } = this.waitingOrder;
    const waiting = `SELECT ${this.events.sql.id} AS id FROM ${this.events.table.sql}${hint} WHERE ${this.position.sql} IS NULL${order} LIMIT 1`;
    const sql = `SELECT ${this.list}, waiting FROM (SELECT (${waiting}) AS waiting) events LEFT JOIN ${this.table} ON 1 = 1`;
    const result = await reader
      .query(sql, new Params())
      .catch((error: unknown) => Promise.reject(this.explained(error as Error)));
    const records = result.records as ObjectLiteral[];
    const rows = records.filter(({ name }) => name !== null).map(rowOf);
    const at = (own: string): number => rows.find(({ name }) => name === own)?.position ?? 0;
    const [head, sealed] = [at(HEAD), at(this.seal ? SEALED : HEAD)];
    return { head, sealed, isBehind: !isNil(records[0]?.waiting) || sealed < head, rows };
  }

  /** Locks a row of the feed's own. */
  async lock(write: Write, name: string): Promise<FeedRow> {
    const params = new Params();
    const sql = `SELECT ${this.list} FROM ${this.table} WHERE ${this.sql('name')} = ${params.add(name)}${write.dialect.rows.lock('change')}`;
    const [row] = (await write.query(sql, params)).records as ObjectLiteral[];
    if (!row) throw new Error(`The row ${name} has gone from ${this.table}.`);
    return rowOf(row);
  }

  async add(reader: Reader, name: string, position: number, note: string | null = null): Promise<void> {
    const params = new Params();
    const columns = (['name', 'position', 'note'] as const).map((field) => this.sql(field)).join(', ');
    const insert = `INSERT INTO ${this.table} (${columns}) VALUES (${params.add(name)}, ${position}, ${params.add(note)})`;
    await reader.query(reader.dialect.feed.insertIfAbsent(insert, this.sql('name')), params);
  }

  /** Changes a row if it is as `expected`, and resolves to whether it was. `'free'` expects a lease that has run out. */
  async change(
    reader: Reader,
    name: string,
    { lease, ...fields }: Fields,
    expected: Fields | 'free' = {},
  ): Promise<boolean> {
    const params = new Params();
    const { now } = reader.dialect.feed;
    const pairs = (given: Fields): string[] =>
      Object.entries(given).map(
        ([field, value]) => `${this.sql(field as Field)} = ${typeof value === 'string' ? params.add(value) : value}`,
      );
    const set = [
      ...pairs(fields),
      ...(lease === undefined ? [] : [`${this.sql('expires')} = ${now} + ${Math.ceil(lease)}`]),
    ];
    const isFree = `(${this.sql('owner')} IS NULL OR ${this.sql('expires')} <= ${now})`;
    const where = [...pairs({ name }), ...(expected === 'free' ? [isFree] : pairs(expected))];
    const { affected } = await reader.query(
      `UPDATE ${this.table} SET ${set.join(', ')} WHERE ${where.join(' AND ')}`,
      params,
    );
    return affected === 1;
  }

  async remove(reader: Reader, name: string): Promise<boolean> {
    const params = new Params();
    return (
      (await reader.query(`DELETE FROM ${this.table} WHERE ${this.sql('name')} = ${params.add(name)}`, params))
        .affected === 1
    );
  }

  /** Runs `work` outside any transaction. `undefined`, with nothing done, while the one connection of SQLite is inside somebody's. */
  alone<T>(work: (reader: Reader) => Promise<T>): Promise<T | undefined> {
    return this.session.read(async (reader) => (isInTransaction(reader.runner) ? undefined : work(reader)));
  }

  /** Runs `work` in a short transaction, which the server ends if this process is frozen for `patience` milliseconds. */
  transaction<T>(patience: number, work: (write: Write) => Promise<T>): Promise<T | undefined> {
    return this.alone(({ manager, runner, dialect: { feed } }) =>
      this.limitingIdleTime(runner, patience, (start) =>
        new Session(this.schema, manager).write(
          async (write) => {
            if (feed.seeLatest) await runner.query(feed.seeLatest);
            await start();
            return work(write);
          },
          { notifiesListeners: false },
        ),
      ),
    );
  }

  /** `work` holds a transaction, and calls `start` in it before it takes a lock that others need. */
  async limitingIdleTime<T>(
    runner: Reader['runner'],
    patience: number,
    work: (start: () => Promise<void>) => Promise<T>,
  ): Promise<T> {
    const limit = this.schema.dialect.feed.limitIdleTime?.(patience);
    let end: string | undefined;
    try {
      return await work(async () => {
        if (limit) await runner.query(limit.start);
        end = limit?.end;
      });
    } finally {
      // This fails only on a connection that is gone.
      if (end) await runner.query(end).catch(() => undefined);
    }
  }

  private explained(error: Error): Error {
    if (!(error instanceof QueryFailedError) || !NOT_THERE.test(error.message)) return error;
    const { database } = this.schema.dataSource.driver;
    return misconfigured(
      { entity: this.events.metadata.name },
      `The database ${show(database)} lacks what @ChangeFeed needs (${error.message}). Generate and run a migration for it.`,
    );
  }

  private get list(): string {
    const fields = (['name', 'position', 'owner', 'error', 'note'] as const).map((field) => this.sql(field));
    return `${fields.join(', ')}, ${this.sql('expires')} - ${this.schema.dialect.feed.now} AS lease_left`;
  }

  private sql(field: Field): string {
    return this.schema.dialect.names.escape(field);
  }
}

function rowOf(record: ObjectLiteral): FeedRow {
  const { name, position, owner, error, note, lease_left: left } = record as FeedRow & { lease_left: unknown };
  return {
    name,
    position: Number(position),
    owner,
    error,
    note,
    leaseLeft: owner === null ? 0 : Number(left),
  };
}
