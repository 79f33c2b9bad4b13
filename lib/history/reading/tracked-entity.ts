import type { DataSource, EntityManager, EntityTarget, ObjectLiteral } from 'typeorm';
import { Params } from '../../dialects/params';
import { cannotPage, notTracked, show, type Place } from '../../errors';
import type { StoredRow, Table } from '../../schema/table';
import { isObject } from '../../support/collections';
import { toInstant } from '../../support/time';
import { dataSourceOf } from '../../typeorm/internals';
import type { Values } from '../../values/encoded';
import { mapValues } from '../../values/packing';
import { managerOf, Session } from '../../writes/core/session';
import { isUuid, RowEvent } from '../events/row-event';
import { covers } from '../tracking/histories';
import { locateKey, locateText, mayHaveOtherId, readRow, readsClock } from '../tracking/row-ids';
import { keyOf } from '../tracking/row-key';
import { trackerFor, trackers, valuesByColumn, type Tracker } from '../tracking/tracker';
import type { Moment } from './fold';

/** One tracked entity on one DataSource or manager: what every operation of a history starts from. */
export class TrackedEntity {
  readonly session: Session;
  readonly tracker: Tracker;
  readonly table: Table;
  readonly place: Place;

  constructor(source: DataSource | EntityManager | Session, entity: EntityTarget<ObjectLiteral>) {
    const session = source instanceof Session ? source : Session.of(source);
    const dataSource = source instanceof Session ? source.schema.dataSource : dataSourceOf(managerOf(source));
    const metadata = dataSource.hasMetadata(entity) ? dataSource.getMetadata(entity) : undefined;
    const tracker = metadata && session && trackers.get(session.schema.table(metadata).classFor(metadata));
    this.place = {
      entity:
        metadata?.name ??
        (typeof entity === 'function' ? entity.name : typeof entity === 'string' ? entity : undefined),
    };
    if (!session || !tracker) {
      throw notTracked(
        entity,
        this.place,
        'The entity has no history on this DataSource. Add @Tracked to it, and list it in `entities`.',
      );
    }
    this.session = session;
    this.tracker = tracker;
    this.table = tracker.table;
  }

  moment(when: unknown): Moment {
    const isEvent = when instanceof RowEvent || (isObject(when) && 'triggeredOn' in when);
    if (!isEvent) return { time: toInstant(when, this.place) };
    const { triggeredOn, id } = when as Partial<RowEvent>;
    const { target } = this.tracker.events.table.metadata;
    const comparable = !(when instanceof RowEvent) || (typeof target === 'function' && when instanceof target);
    return { time: toInstant(triggeredOn, this.place), id: comparable && Number.isInteger(id) ? id : undefined };
  }

  static in(session: Session, { metadata }: Tracker): TrackedEntity {
    return new TrackedEntity(session, metadata.target);
  }

  /** Another entity, on the same DataSource or manager. */
  sibling(tracker: Tracker): TrackedEntity {
    return TrackedEntity.in(this.session, tracker);
  }

  /** The tracker of a row that belongs to this history: one of this class, or of a subclass. */
  trackerOf(values: Values): Tracker | undefined {
    const { tracker, table } = this;
    if (!table.discriminator || !(table.discriminator.path in values)) return tracker;
    const own = trackerFor(table, values);
    return covers(tracker, own) ? own : undefined;
  }

  /** The row that a caller means. Its `rowId` is the one that its events have. */
  async locate(row: unknown): Promise<StoredRow> {
    const { table, tracker } = this;
    if (typeof row === 'string' && readsClock(table))
      return this.session.read((reader) => locateText(reader, tracker, row));
    const key = await this.inStoredCase(keyOf(table, row));
    return mayHaveOtherId(table, key) ? this.session.read((reader) => locateKey(reader, tracker, key)) : key;
  }

  /** Where the table finds a UUID in capitals, so does the history, unless the row was stored that way. */
  private async inStoredCase(key: StoredRow): Promise<StoredRow> {
    const { table, tracker } = this;
    const lower = (value: unknown): unknown =>
      typeof value === 'string' && isUuid(value.toLowerCase()) ? value.toLowerCase() : value;
    const other = table.dialect.traits.ignoresCase ? table.storedRowOf(mapValues(key.values, lower) as Values) : key;
    if (other.rowId === key.rowId) return key;
    const isStored = await this.session.read(
      async (reader) =>
        (await tracker.events.list(reader, { where: tracker.ofRow(key.rowId), by: 'row' })).length > 0 ||
        !!(await readRow(reader, table, key, 'none')),
    );
    return isStored ? key : other;
  }

  /** The values that this history shows of a row, from those that its events hold. */
  visible(values: Values | undefined): Values | undefined {
    const tracker = values && this.trackerOf(values);
    return tracker && valuesByColumn(values, tracker.visibleColumns);
  }

  /** The ids of all rows that have events, in batches. */
  async *rowIds(size: number): AsyncGenerator<string[]> {
    const { sql, table } = this.tracker.events;
    for (let last: string | undefined; ;) {
      const params = new Params();
      const where = `${sql.entity} = ${params.add(this.tracker.name)}${last === undefined ? '' : ` AND ${sql.rowId} > ${params.add(last)}`}`;
      const query = `SELECT DISTINCT ${sql.rowId} AS row_key FROM ${table.sql} WHERE ${where} ORDER BY ${sql.rowId} LIMIT ${size}`;
      const { records } = await this.session.read((reader) => reader.query(query, params));
      if (records.length === 0) return;
      const rowIds = records.map((row: ObjectLiteral) => String(row.row_key));
      if (last !== undefined && rowIds.includes(last)) throw cannotPage(this.place, show(last));
      yield rowIds;
      if (rowIds.length < size) return;
      last = rowIds.at(-1);
    }
  }

  async countRowIds(): Promise<number> {
    const { sql, table } = this.tracker.events;
    const params = new Params();
    const query = `SELECT COUNT(DISTINCT ${sql.rowId}) AS total FROM ${table.sql} WHERE ${sql.entity} = ${params.add(this.tracker.name)}`;
    const { records } = await this.session.read((reader) => reader.query(query, params));
    return Number((records[0] as ObjectLiteral).total);
  }
}
