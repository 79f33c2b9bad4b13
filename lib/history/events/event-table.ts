// history/events/ reads and writes the event table, in every format that a release has stored.
import { randomUUID } from 'node:crypto';
import { Raw, type EntityMetadata, type ObjectLiteral } from 'typeorm';
import { ExactParam, Params } from '../../dialects/params';
import type { Lock } from '../../dialects/rows';
import { eventTooLarge } from '../../errors';
import {
  BATCH_BYTES,
  BATCH_ROWS,
  FEW_ROWS,
  filterBy,
  MAX_PARAMS,
  readRows,
  selectRows,
  type Filter,
} from '../../rows/read';
import type { Reader } from '../../rows/reader';
import type { Column } from '../../schema/column';
import type { Table } from '../../schema/table';
import { chunks, isNil } from '../../support/collections';
import { defaultsToNow } from '../../typeorm/internals';
import type { Values } from '../../values/encoded';
import {
  Assignment,
  CHOICES_PER_STATEMENT,
  chooseAmong,
  setClause,
  type Assignments,
} from '../../writes/core/assignment';
import type { Write } from '../../writes/core/write';
import { EVENT_FIELDS, eventIndex, type EventField, type EventIndex } from './event-columns';
import { FORMAT_VERSION, type RowEvent } from './row-event';
import { JSON_FIELDS, parseEvent, type StoredEvent } from './stored-event';
import { PUBLICATION, type Amending, type Publication } from './publication';

/** An event that is ready to be written. JSON is already text. */
export interface EventRow {
  entity: string;
  rowId: string;
  event: string;
  details: string | null;
  previous: string | null;
  actor: string | null;
  context: string | null;
  /** The added columns, and `triggeredOn` where it is given. */
  extra?: Assignments;
}

/** Values for built-in columns: JSON packed, and the time in milliseconds. */
export type EventFields = Partial<Record<EventField, unknown>>;

export interface EventQuery {
  where: (params: Params) => string;
  /** The index that serves it. */
  by?: EventIndex | 'id';
  order?: string;
  /** Set where that index does not give the order, as for the events of several rows. */
  sorts?: boolean;
  limit?: number;
  lock?: Lock;
}

const INSERT_BYTES = 1024 * 1024;
const PLAIN_FIELDS = ['entity', 'rowId', 'event', 'details', 'previous', 'actor', 'context'] as const;

/** An event that has been listed. A large one is read whole only when its turn comes. */
export interface ListedEvent {
  id: number;
  rowId: string;
  /** `undefined` if it was too large to be read with the list. */
  values: Values | undefined;
}

const READ_FIELDS = ['id', 'entity', 'rowId', 'event', 'triggeredOn', 'transactionId', 'formatVersion'] as const;
/** The characters of one JSON column that a list of events may hold in all. */
const LIST_LENGTH = 2 * BATCH_BYTES;

/** The text for one of an event's JSON columns, from its packed value. */
export function jsonText(packed: unknown): string | null {
  return isNil(packed) ? null : JSON.stringify(packed);
}

function sizeOf({ details, previous, context }: EventRow): number {
  return (details?.length ?? 0) + (previous?.length ?? 0) + (context?.length ?? 0) + 200;
}

/** Reads and writes the rows of one event entity in plain SQL, on the connection of the write at hand. */
export class EventTable {
  readonly column: Record<EventField, Column>;
  /** The escaped names of the built-in columns. */
  readonly sql: Record<EventField, string>;
  /** The columns that the entity adds. */
  readonly added: Column[];
  private readonly head: string;
  /** The INSERT for one event that has only the built-in columns. */
  private loneInsert: string | undefined;

  constructor(
    readonly table: Table,
    readonly metadata: EntityMetadata,
  ) {
    const columns = EVENT_FIELDS.map((name) => [name, table.find(name) as Column] as const);
    this.column = Object.fromEntries(columns) as Record<EventField, Column>;
    this.sql = Object.fromEntries(columns.map(([name, column]) => [name, column.sql])) as Record<EventField, string>;
    this.added = table
      .classFor(metadata)
      .columns.filter(({ path, metadata: own }) => !(path in this.column) && own.isInsert && !own.asExpression);
    const written = [...PLAIN_FIELDS, 'transactionId', 'formatVersion', 'triggeredOn'] as const;
    this.head = `INSERT INTO ${table.sql} (${[...written.map((name) => this.sql[name]), ...this.added.map(({ sql }) => sql)].join(', ')})`;
  }

  /** Its change feed, if it has one. */
  get publication(): Publication | undefined {
    return PUBLICATION.get(this.table);
  }

  /** Erasure and `prune` change events only inside this. */
  amend(write: Write, amending: Amending, work: () => Promise<unknown>): Promise<unknown> {
    return this.publication?.amend(write, amending, work) ?? work();
  }

  /** The condition for one row's events. */
  ofRow(params: Params, entity: string, rowId: string): string {
    return `${this.sql.entity} = ${params.add(entity)} AND ${this.sql.rowId} = ${params.add(rowId)}`;
  }

  /** The condition for several rows' events. */
  ofRows(params: Params, entity: string, rowIds: readonly string[]): string {
    return `${this.sql.entity} = ${params.add(entity)} AND ${this.among(params, 'rowId', rowIds)}`;
  }

  time(params: Params, milliseconds: number): string {
    return params.add(this.column.triggeredOn.bind(new Date(milliseconds).toISOString()));
  }

  /** The events that `query` picks, in any number. `load` gives them. */
  async list(reader: Reader, query: EventQuery): Promise<ListedEvent[]> {
    const { where, by, order, limit = 1, lock = 'none', sorts = !by } = query;
    const params = new Params();
    const filter = {
      hint: this.hintFor(by),
      where: ` WHERE ${where(params)}`,
      order: order && ` ORDER BY ${order}`,
      limit,
      params: params.values,
    };
    if (order && sorts && reader.dialect.traits.sortsWholeRows) {
      const ids = (await readRows(reader, this.table, filter, lock, 'key')).map(({ rowId }) => rowId);
      const listed = await this.listByIds(reader, ids.map(Number), lock);
      // One that has gone meanwhile would make a full page look like the last.
      return listed.length < ids.length ? this.list(reader, query) : listed;
    }
    const longest = limit > 1 ? Math.floor(LIST_LENGTH / limit) : Infinity;
    const read = (name: EventField): string => this.column[name].exact.select(this.sql[name]);
    const position = this.publication?.position;
    const fields = [
      ...(position ? [`${position.sql} AS e_position`] : []),
      ...READ_FIELDS.map((name) => `${read(name)} AS e_${name.toLowerCase()}`),
      ...JSON_FIELDS.map(
        (name) => `${limit > 1 ? `SUBSTR(${read(name)}, 1, ${longest + 1})` : read(name)} AS e_${name}`,
      ),
    ];
    return (await selectRows(reader, this.table, fields.join(', '), filter, lock)).map((raw) => {
      const values: Values = position ? { position: position.read(raw.e_position) } : {};
      for (const name of READ_FIELDS) values[name] = this.column[name].read(raw[`e_${name.toLowerCase()}`]);
      for (const name of JSON_FIELDS) values[name] = isNil(raw[`e_${name}`]) ? null : String(raw[`e_${name}`]);
      const isCut = JSON_FIELDS.some((name) => ((values[name] as string | null)?.length ?? 0) > longest);
      return { id: Number(values.id), rowId: values.rowId as string, values: isCut ? undefined : values };
    });
  }

  /** Those of the events with these ids that exist, in the same order. */
  async listByIds(reader: Reader, ids: readonly number[], lock?: Lock): Promise<ListedEvent[]> {
    const query = { where: (params: Params) => this.among(params, 'id', ids), limit: ids.length, lock };
    const listed = ids.length > 0 ? await this.list(reader, { ...query, by: 'id' }) : [];
    const byId = new Map(listed.map((event) => [event.id, event]));
    return ids.flatMap((id) => byId.get(id) ?? []);
  }

  /** The same as entities. */
  async entities(reader: Reader, ids: readonly number[]): Promise<RowEvent[]> {
    if (ids.length === 0) return [];
    // On SQLite, `In` writes its numbers into the SQL, and each new statement then holds memory until a full collection.
    const [{ target }, where] = [this.metadata, { id: Raw((id) => `${id} IN (:...ids)`, { ids }) }];
    const loaded = (await reader.withManagerOf(target, (manager) =>
      manager.find(target, { where, cache: false }),
    )) as RowEvent[];
    const byId = new Map(loaded.map((event) => [event.id, event]));
    return ids.flatMap((id) => byId.get(id) ?? []);
  }

  /** Makes the database use that index, where it takes such hints. */
  hintFor(by: EventQuery['by']): string | undefined {
    const { sql, dialect } = this.table;
    if (by === 'id') return dialect.rows.indexHint(sql);
    const index = by && eventIndex(this.metadata, by)?.name;
    return index && dialect.rows.indexHint(sql, index);
  }

  /** Listed events in their order, in pages that are bounded in bytes. */
  async *load(reader: Reader, listed: readonly ListedEvent[], lock?: Lock): AsyncGenerator<StoredEvent[]> {
    let [page, bytes]: [StoredEvent[], number] = [[], 0];
    for (const { id, values } of listed) {
      const event = values
        ? parseEvent(values, this.metadata)
        : await this.first(reader, { where: this.withId(id), lock });
      if (!event) continue;
      page.push(event);
      bytes += event.bytes;
      if (bytes < BATCH_BYTES) continue;
      yield page;
      [page, bytes] = [[], 0];
    }
    if (page.length > 0) yield page;
  }

  async first(reader: Reader, query: Omit<EventQuery, 'limit'>): Promise<StoredEvent | undefined> {
    const [listed] = await this.list(reader, query);
    return listed?.values && parseEvent(listed.values, this.metadata);
  }

  withId(id: number): EventQuery['where'] {
    return (params) => `${this.sql.id} = ${params.add(String(id))}`;
  }

  /** Picks the events with these ids by their key, so that a lock reaches no others. */
  byIds(ids: readonly number[]): Filter {
    const params = new Params();
    return { hint: this.hintFor('id'), where: ` WHERE ${this.among(params, 'id', ids)}`, params: params.values };
  }

  /** The condition that `field` is one of `values`. */
  among(params: Params, field: EventField, values: readonly unknown[]): string {
    return this.table.dialect.rows.matches(
      [this.column[field]],
      values.map((value) => [value]),
      params,
    );
  }

  /** The events that `where` picks and that come after the id `after`, oldest first, a page at a time. */
  async *pages(
    reader: Reader,
    where: EventQuery['where'],
    after = 0,
    { limit: size, ...how }: Pick<EventQuery, 'lock' | 'by' | 'limit' | 'sorts'> = { by: 'row' },
  ): AsyncGenerator<StoredEvent[], void> {
    for (let last = after, limit = size ?? 72; ; limit = size ?? Math.min(limit * 2, BATCH_ROWS)) {
      const beyond = (params: Params): string => `${where(params)} AND ${this.sql.id} > ${params.add(String(last))}`;
      const listed = await this.list(reader, { ...how, where: beyond, order: this.sql.id, limit });
      yield* this.load(reader, listed, how.lock);
      if (listed.length < limit) return;
      last = listed.at(-1)?.id ?? last;
    }
  }

  /** Writes the events in order, in statements that are bounded in rows and in bytes. */
  insert(write: Write, rows: readonly EventRow[]): Promise<unknown> {
    const [row] = rows;
    if (!row || rows.length > 1 || row.extra || this.added.length > 0 || sizeOf(row) >= INSERT_BYTES / 2)
      return this.insertInParts(write, rows);
    const { entity, rowId, event, details, previous, actor, context } = row;
    this.loneInsert ??= this.insertSql(write, [{ ...row, details: '', previous: '', actor: '', context: '' }])[0];
    return write.runner.query(this.loneInsert, [
      entity,
      rowId,
      event,
      details,
      previous,
      actor,
      context,
      write.transaction.id,
    ]);
  }

  private async insertInParts(write: Write, rows: readonly EventRow[]): Promise<void> {
    const count = Math.min(BATCH_ROWS, Math.floor(MAX_PARAMS / (PLAIN_FIELDS.length + 2 + this.added.length)));
    for (const part of chunks(rows, count, { of: sizeOf, limit: INSERT_BYTES }))
      await write.runner.query(
        ...(this.packedSql(write, part) ?? this.insertSql(write, part, await this.sendAhead(write, part))),
      );
  }

  /** Writes one event, and resolves to its id. */
  async insertOne(write: Write, row: EventRow): Promise<number> {
    const { dialect, runner } = write;
    const [sql, values] = this.insertSql(write, [row], await this.sendAhead(write, [row]));
    if (dialect.inserts.insertReturns(false) !== 'row') {
      return Number((await dialect.inserts.generatedKeys(runner, await runner.query(sql, values, true), 1))[0]);
    }
    const { records } = await runner.query(`${sql} RETURNING ${this.sql.id} AS id`, values, true);
    return Number((records[0] as ObjectLiteral).id);
  }

  /** Sets built-in columns of the events with these ids. */
  async update(
    write: Write,
    ids: readonly number[],
    fields: EventFields,
    others: readonly Assignment[] = [],
  ): Promise<void> {
    const assignments = this.assignments(fields);
    await this.forIds(
      write,
      ids,
      (params) =>
        `UPDATE ${this.table.sql}${write.dialect.rows.indexHint(this.table.sql)} SET ${setClause([...assignments, ...others], params)}`,
    );
  }

  /** Gives each event its own values of the same built-in columns. */
  async updateEach(write: Write, changes: readonly { id: number; fields: EventFields }[]): Promise<void> {
    const rows = changes.map(({ id, fields }) => ({ id: String(id), assignments: this.assignments(fields) }));
    const size = ({ assignments }: (typeof rows)[number]): number =>
      assignments.reduce((sum, each) => sum + each.size, 0);
    for (const part of chunks(rows, CHOICES_PER_STATEMENT, { of: size, limit: INSERT_BYTES })) {
      const params = new Params();
      const conditions = part.map(({ id }) => this.among(params, 'id', [id]));
      const lists = part.map(({ assignments }) => assignments);
      const set = setClause(chooseAmong(conditions, lists, params), params);
      const ids = part.map(({ id }) => id);
      await write.query(
        `UPDATE ${this.table.sql}${this.hintFor('id')} SET ${set} WHERE ${this.among(params, 'id', ids)}`,
        params,
      );
    }
  }

  delete(write: Write, ids: readonly number[]): Promise<void> {
    return this.forIds(write, ids, () => write.dialect.rows.deleteByKey(this.table.sql));
  }

  /** Those of `ids` that some row points at. */
  async pointedAt(reader: Reader, ids: readonly number[]): Promise<Set<number>> {
    const found = new Set<number>();
    for (const table of ids.length > 0 ? reader.schema.tables : []) {
      const pointers = table.columns.filter(({ metadata }) => metadata.referencedColumn === this.column.id.metadata);
      for (const column of pointers) {
        const { where, params } = filterBy(
          table,
          [column],
          ids.map((id) => [id]),
        );
        const { records } = await reader.query(`SELECT DISTINCT ${column.sql} AS id FROM ${table.sql}${where}`, {
          values: params,
        });
        for (const { id } of records as ObjectLiteral[]) found.add(Number(id));
      }
    }
    return found;
  }

  private assignments(fields: EventFields): Assignment[] {
    return Object.entries(fields).map(([name, value]) => {
      const column = this.column[name as EventField];
      if (name === 'triggeredOn') return Assignment.exact(column, new Date(value as number).toISOString());
      return Assignment.exact(column, null, column.converter ? jsonText(value) : value);
    });
  }

  private async forIds(write: Write, ids: readonly number[], head: (params: Params) => string): Promise<void> {
    for (const part of chunks(ids, BATCH_ROWS)) {
      const params = new Params();
      await write.query(`${head(params)} WHERE ${this.among(params, 'id', part)}`, params);
    }
  }

  /** Refuses an event that is too large. For one that no single statement could hold, gives SQL for the values that it has sent ahead. */
  private async sendAhead(
    { dialect: { inserts }, runner }: Write,
    rows: readonly EventRow[],
  ): Promise<Partial<Record<EventField, string>> | undefined> {
    const [row] = rows;
    if (!row || rows.length > 1 || sizeOf(row) < INSERT_BYTES / 2) return undefined;
    const sent: Partial<Record<EventField, string>> = {};
    for (const name of ['details', 'previous', 'context'] as const) {
      const text = row[name];
      if (text === null) continue;
      if (Buffer.byteLength(text) > inserts.longestValue)
        throw eventTooLarge({ entity: row.entity }, `Its ${name} would be over ${inserts.longestValue} bytes`);
      sent[name] = await inserts.sendAhead?.(runner, name, text);
    }
    return sent;
  }

  private insertSql(
    { dialect, transaction }: Write,
    rows: readonly EventRow[],
    sent?: Partial<Record<EventField, string>>,
  ): [string, unknown[]] {
    const values: unknown[] = [];
    const params = {
      add: (value: unknown): string =>
        value === null
          ? 'NULL'
          : dialect.names.placeholder(values.push(value instanceof ExactParam ? value.value : value) - 1),
    };
    const now = dialect.time.now(this.column.triggeredOn.metadata);
    const tuples = rows.map((row) => {
      let tuple = '(';
      for (const name of PLAIN_FIELDS) tuple += `${sent?.[name] ?? params.add(row[name])}, `;
      tuple += `${params.add(transaction.id)}, ${FORMAT_VERSION}, ${row.extra?.get(this.column.triggeredOn)?.render(params) ?? now}`;
      for (const column of this.added) tuple += `, ${(row.extra?.get(column) ?? this.fallback(column)).render(params)}`;
      return `${tuple})`;
    });
    return [`${this.head} VALUES ${tuples.join(', ')}`, values];
  }

  /** Many events that differ only in their row, as one JSON param: a long VALUES list is slow to parse and plan. */
  private packedSql({ dialect, transaction }: Write, rows: readonly EventRow[]): [string, unknown[]] | undefined {
    const { entity, actor, context } = rows[0] as EventRow;
    const alike = (row: EventRow): boolean =>
      row.entity === entity && row.actor === actor && row.context === context && !row.extra;
    if (rows.length <= FEW_ROWS || this.added.length > 0 || !rows.every(alike)) return undefined;
    const { details, previous, triggeredOn } = this.column;
    const at = (index: number): string => dialect.names.placeholder(index);
    const source = dialect.inserts.unpackRows(at(0), [details.metadata, previous.metadata]);
    if (!source) return undefined;
    const items = rows.map(
      (row) => `[${JSON.stringify(row.rowId)},${JSON.stringify(row.event)},${row.details},${row.previous}]`,
    );
    const list = [
      at(1),
      source.text(0),
      source.text(1),
      source.json(2),
      source.json(3),
      at(2),
      at(3),
      at(4),
      FORMAT_VERSION,
    ];
    const sql = `${this.head} SELECT ${list.join(', ')}, ${dialect.time.now(triggeredOn.metadata)} FROM ${source.from}`;
    return [sql, [`[${items.join()}]`, entity, actor, context, transaction.id]];
  }

  private fallback(column: Column): Assignment {
    const { metadata, dialect } = column;
    if (metadata.isDiscriminator) return Assignment.of(column, this.metadata.discriminatorValue);
    if (metadata.isVersion) return Assignment.expression(column, '1');
    if (metadata.generationStrategy === 'uuid') return Assignment.exact(column, randomUUID());
    if (column.converter?.now && defaultsToNow(metadata)) return Assignment.now(column);
    return Assignment.expression(column, dialect.inserts.defaultValue(metadata));
  }
}
