import type { ColumnOptions, EntityMetadata } from 'typeorm';
import type { ColumnShape } from '../../dialects/column-types';
import type { Dialect } from '../../dialects/dialect';
import { RowkitError, type Place } from '../../errors';
import { jsonCodec, parseJson } from '../../codecs/codec';
import { converters, type Converter } from '../../schema/converter';
import { lineage } from '../../schema/declarations';
import { timeCodec } from '../../codecs/time-codec';
import { isObject } from '../../support/collections';
import { toInstant } from '../../support/time';
import type { ColumnMetadata, MetadataArgsStorage } from '../../typeorm/internals';
import { Mark, type Json } from '../../values/encoded';
import { toJson } from '../../values/json';
import { pack } from '../../values/packing';
import { ROW_ID_LENGTH } from '../../values/row-id';
import { isEventClass, type RowEvent } from './row-event';
import { JSON_FIELDS, unpackEventJson } from './stored-event';

export type EventField = keyof RowEvent;
export type EventIndex = 'row' | 'time' | 'transaction';

export const NAME_LENGTH = 128;

// A constructor as the type means "not chosen yet". It is also what TypeORM infers when a subclass declares a column again.
const COLUMNS: Record<EventField, ColumnOptions> = {
  id: { type: Number, primary: true },
  entity: { type: String, length: NAME_LENGTH },
  rowId: { type: String, length: ROW_ID_LENGTH },
  event: { type: String, length: NAME_LENGTH },
  triggeredOn: { type: Date },
  details: { type: String, nullable: true },
  previous: { type: String, nullable: true },
  actor: { type: String, nullable: true },
  context: { type: String, nullable: true },
  transactionId: { type: String },
  formatVersion: { type: Number, select: false, default: 1 },
  checkpoint: { type: String, nullable: true, select: false },
};

export const EVENT_FIELDS = Object.keys(COLUMNS) as EventField[];
const INDICES: Record<EventIndex, EventField[]> = {
  row: ['entity', 'rowId', 'id'],
  time: ['entity', 'rowId', 'triggeredOn', 'id'],
  transaction: ['transactionId'],
};

/** One of the indexes that the library declares. */
export function eventIndex(metadata: EntityMetadata, by: EventIndex): EntityMetadata['indices'][number] | undefined {
  return metadata.indices.find(
    ({ givenName, givenColumnNames }) => !givenName && String(givenColumnNames) === String(INDICES[by]),
  );
}

/**
 * Declares the columns that each event entity has not declared itself. TypeORM (0.3.20 to 1.1) lets a parent's
 * declaration win over a subclass's, so they cannot simply be decorators on `RowEvent`.
 */
export function declareEventColumns(storage: MetadataArgsStorage): void {
  for (const { target, type } of storage.tables) {
    if (typeof target !== 'function' || type === 'entity-child' || !isEventClass(target)) continue;
    const ancestors: unknown[] = lineage(target);
    const has = (list: readonly { target: unknown; propertyName: string }[], name: string): boolean =>
      list.some((each) => each.propertyName === name && ancestors.includes(each.target));
    const missing = EVENT_FIELDS.filter((name) => !has(storage.columns, name));
    storage.columns.unshift(
      ...missing.map((name) => ({
        target,
        propertyName: name,
        mode: 'regular' as const,
        options: { ...COLUMNS[name] },
      })),
    );
    if (!has(storage.generations, 'id'))
      storage.generations.push({ target, propertyName: 'id', strategy: 'increment' });
    for (const columns of Object.values(INDICES)) {
      const exists = storage.indices.some(
        (index) => ancestors.includes(index.target) && String(index.columns) === String(columns) && !index.name,
      );
      if (!exists) storage.indices.push({ target, columns });
    }
  }
}

/** A custom event's details, or a context, as JSON in which the marks are kept. */
export function eventJson(value: unknown, place: Place): unknown {
  const json = toJson(value, place);
  if (!isObject(value) || !isObject(json)) return json;
  for (const [key, member] of Object.entries(value))
    if (member instanceof Mark) (json as Record<string, unknown>)[key] = member;
  return json;
}

/** A number on every database, also in the history of a row that points at an event. */
export const WHOLE_NUMBER: Converter = {
  codec: {
    isSufficient: true,
    select: (sql) => sql,
    encode: Number,
    decode: Number,
    param: Number,
    bind: Number,
    predict: Number,
  },
  inflate: Number,
  deflate: Number,
};

function converterOf(column: ColumnMetadata, dialect: Dialect): Converter | undefined {
  const name = column.propertyPath;
  if (name === 'id') return WHOLE_NUMBER;
  if (name === 'triggeredOn') {
    return {
      codec: { ...timeCodec(column, dialect), isSufficient: true },
      inflate: (stored) => new Date(stored as string),
      deflate: (value, { place }) => new Date(toInstant(value, place)).toISOString(),
    };
  }
  if (!isJsonField(name)) return undefined;
  return {
    // Read as text, so that the application's own parser for JSON makes no difference.
    codec: {
      ...jsonCodec(column, dialect),
      isSufficient: true,
      select: (sql) => dialect.exact.select(column, sql),
      encode: (raw) => (isObject(raw) ? (raw as Json) : parseJson(raw)),
    },
    inflate: (stored, { place, describeRow }): unknown => {
      if (!(stored instanceof Mark)) return unpackEventJson(stored, column.entityMetadata).loaded;
      throw new RowkitError(
        'CORRUPT_VALUE',
        place,
        `The event with ${describeRow?.()} holds text that is not JSON. Correct or delete that event.`,
      );
    },
    deflate: (value, { place }) => pack(eventJson(value, place)),
  };
}

function shapeOf(name: string, { types }: Dialect): ColumnShape {
  if (isJsonField(name)) return types.json;
  const shapes: Record<string, ColumnShape> = {
    id: types.eventId,
    triggeredOn: types.instant,
    actor: types.anyText,
    transactionId: types.uuid,
    formatVersion: { type: 'smallint' },
  };
  return shapes[name] ?? types.exactText;
}

/** Gives the built-in columns this database's types, unless the entity chose its own. */
export function shapeEventColumns(metadata: EntityMetadata, dialect: Dialect): void {
  if (!isEventClass(metadata.target)) return;
  for (const name of EVENT_FIELDS) {
    const column = metadata.columns.find(({ propertyPath }) => propertyPath === name);
    if (!column || converters.has(column)) continue;
    const { nullable, select, length } = COLUMNS[name];
    if (typeof column.type === 'function') {
      const shape = shapeOf(name, dialect);
      Object.assign(column, shape, { length: column.length || (shape.length ?? String(length ?? '')) });
    }
    if (nullable) column.isNullable = true;
    if (select === false) column.isSelect = false;
    column.default ??= COLUMNS[name].default as number | undefined;
    const converter = converterOf(column, dialect);
    if (converter) converters.set(column, converter);
  }
  // Only the search for a checkpoint goes by time, so other events need not pay for that index.
  const byTime = eventIndex(metadata, 'time');
  const checkpoint = metadata.findColumnWithPropertyPath('checkpoint');
  if (byTime && checkpoint && dialect.traits.supportsPartialIndices)
    byTime.where ??= `${dialect.names.escape(checkpoint.databaseName)} IS NOT NULL`;
}

function isJsonField(name: string): boolean {
  return (JSON_FIELDS as readonly string[]).includes(name);
}
