import type { EntityMetadata } from 'typeorm';
import { dialectFor } from '../dialects/dialect-for';
import { isObject, remember } from '../support/collections';
import { shared } from '../support/process-state';
import { dataSourceOf, type ColumnMetadata } from '../typeorm/internals';
import { Exact, portableOf, type Encoded, type Json } from '../values/encoded';
import { mapValues } from '../values/packing';
import { jsonCodec, parseJson, plainCodec } from '../codecs/codec';
import type { Column } from './column';
import { ExactCodec } from '../codecs/exact-codec';
import { timeCodec } from '../codecs/time-codec';

/** Says how to read a value that a trigger stored, without its entity. docs/reference/event-format.md specifies it. */
export interface SqlMark {
  $rowkit: 'sql';
  type?: string;
  array?: true;
  precision?: number;
  scale?: number;
  /** The members of an enum that are numbers. */
  numbers?: number[];
  /** Set where an hstore is loaded as an object. */
  object?: true;
  /** Set for a rich column that reads its values by itself. */
  as?: 'json' | 'time' | 'day';
  zone?: string;
  text?: string;
  hex?: string;
  number?: string;
  /** For the key of a link, whose members may be marks. */
  members?: Record<string, unknown>;
}

export function isSqlMark(value: unknown): value is SqlMark {
  return isObject(value) && value.$rowkit === 'sql';
}

/** The mark for a column's values, without the value. */
export function sqlMarkOf({ metadata, kind, codec }: Column): SqlMark {
  const { type, isArray, precision, scale } = metadata;
  const numbers = metadata.enum?.filter((member) => typeof member === 'number');
  const time = codec.holdsTime && (codec.holdsTime.dateOnly ? 'day' : 'time');
  return {
    $rowkit: 'sql',
    type:
      typeof type === 'string'
        ? type
        : kind === 'boolean'
          ? kind
          : dataSourceOf(metadata.entityMetadata).driver.normalizeType(metadata),
    array: isArray || undefined,
    precision: kind === 'decimal' || kind === 'float' ? (precision ?? undefined) : undefined,
    scale: kind === 'decimal' ? (scale ?? undefined) : undefined,
    numbers: numbers?.length ? numbers : undefined,
    object: metadata.hstoreType === 'object' || undefined,
    as: codec.holdsJson && kind !== 'json' ? 'json' : time,
    zone: codec.holdsTime?.wallZone,
  };
}

const codecs = shared('mark-codecs', () => new WeakMap<EntityMetadata, Map<string, ExactCodec>>());

function codecFor(
  { type, array, precision, scale, numbers = [], object, as, zone }: SqlMark,
  entityMetadata: EntityMetadata,
): ExactCodec {
  const known = remember(codecs, entityMetadata, () => new Map());
  return remember(known, [type, array, precision, scale, numbers, object, as, zone].join('|'), () => {
    const dialect = dialectFor(dataSourceOf(entityMetadata));
    const shape = {
      type,
      isArray: !!array,
      precision,
      scale,
      enum: /enum|^set$/.test(type ?? '') ? numbers : undefined,
      hstoreType: object && 'object',
      length: '',
      entityMetadata,
    };
    const column = shape as unknown as ColumnMetadata;
    const codec =
      as === 'json'
        ? jsonCodec(column, dialect)
        : as
          ? timeCodec(column, dialect, { dateOnly: as === 'day', wallZone: zone })
          : plainCodec(column, dialect);
    return new ExactCodec(column, dialect, codec);
  });
}

/** The value that reading the column itself would have given. `owner` is any entity of the DataSource. */
export function readSqlMark(mark: SqlMark, owner: EntityMetadata): Encoded {
  const { members, text = '', hex, number } = mark;
  if (members)
    return mapValues(members, (member) =>
      isSqlMark(member) ? portableOf(readSqlMark(member, owner)) : member,
    ) as Json;
  const selected =
    hex !== undefined
      ? Buffer.from(hex, 'hex')
      : number === undefined
        ? text
        : Number(number.replace(/Inf$/, 'Infinity'));
  const value = codecFor(mark, owner).read(selected);
  // A number past the range of a double is shown as null, as it is in an event that the library wrote.
  const mayOverflow = value instanceof Exact && value.type === 'json' && /\d{309}|\de\+?\d{3}/i.test(text);
  return mayOverflow ? new Exact(parseJson(JSON.stringify(value.portable)), value.type, value.text) : value;
}
