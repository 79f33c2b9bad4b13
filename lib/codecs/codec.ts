// codecs/ turns what a driver returns into the values that history keeps, and back. Its rule: a value that is read and
// stored again is unchanged, in any time zone.
import { isDate } from 'node:util/types';
import type { Dialect } from '../dialects/dialect';
import { isNil, isPlainObject } from '../support/collections';
import { localWall, parseTime, sqlTime } from '../support/time';
import { driverConversions, type ColumnMetadata } from '../typeorm/internals';
import { decimalText, trimZeros } from '../values/decimal';
import { copyJson, Mark, type Json, type PortableValue } from '../values/encoded';

/**
 * Moves one column's non-null values between four forms: *raw* as the driver returns it, *stored* as a transformer
 * sees it, *encoded* as history keeps it, and *param* as the driver takes it.
 */
export interface Codec {
  holdsJson?: boolean;
  /** Set for a DateTime column, which reads times without the driver. */
  holdsTime?: { dateOnly: boolean; wallZone?: string };
  /** Set where the encoded form is all that is wanted of the column, so that no exact one is kept beside it. */
  isSufficient?: boolean;
  /** The SQL with which `find` reads `expression` in the form that `encode` expects. */
  select(expression: string): string;
  encode(raw: unknown): PortableValue;
  decode(encoded: PortableValue): unknown;
  param(stored: unknown): unknown;
  /** The param that stores an encoded value again. */
  bind(encoded: PortableValue): unknown;
  /** What `encode` will give once `stored` has been written. */
  predict(stored: unknown): PortableValue;
}

type Element = Partial<Omit<Codec, 'select' | 'param'>>;

const ZERO_TIME = '0000-00-00 00:00:00';

/** Cuts milliseconds that a column with fewer than three fractional digits cannot hold. */
export function toPrecision(milliseconds: number, digits: number, round = false): number {
  const unit = 10 ** Math.max(0, 3 - digits);
  return (round ? Math.round : Math.floor)(milliseconds / unit) * unit;
}

export function parseJson(text: unknown): PortableValue {
  try {
    return JSON.parse(String(text)) as Json;
  } catch {
    return new Mark('raw', String(text));
  }
}

/** The codec of a column that holds JSON, in a JSON type or in text. */
export function jsonCodec(column: ColumnMetadata, dialect: Dialect): Codec {
  const parsed = dialect.values.parsesJson(column);
  return {
    holdsJson: true,
    select: (expression) => dialect.values.select(column, expression),
    encode: (raw) => (parsed || Array.isArray(raw) || isPlainObject(raw) ? (raw as Json) : parseJson(raw)),
    // The text in a mark may be JSON that was too deep to be kept otherwise.
    decode: (encoded) => (encoded instanceof Mark ? parseJson(encoded.text) : copyJson(encoded)),
    param: (stored) => JSON.stringify(stored),
    bind: (encoded) => (encoded instanceof Mark ? encoded.text : JSON.stringify(encoded)),
    predict: (stored) => JSON.parse(JSON.stringify(stored)) as Json,
  };
}

function elementCodec(column: ColumnMetadata, dialect: Dialect): Element {
  const { hydrate, persist } = driverConversions(column);
  const exact = dialect.traits.enforcesColumnTypes;
  const keep = (encoded: PortableValue): unknown => encoded;
  const finite = (value: unknown): PortableValue =>
    Number.isFinite(Number(value)) ? Number(value) || 0 : String(value);

  switch (dialect.values.kindOf(column)) {
    case 'boolean':
      return { encode: Boolean, predict: (stored) => [true, 1, '1', 'true', 't'].includes(persist(stored) as string) };
    case 'integer':
      return {
        encode: finite,
        predict: (stored) => {
          const value = column.isArray ? stored : persist(stored);
          return finite(exact ? decimalText(value, 0, true) : value);
        },
        decode: (encoded) => (column.isArray ? encoded : hydrate(encoded)),
      };
    case 'float':
      return { encode: finite, predict: finite, decode: Number, bind: keep };
    case 'bigint':
      return {
        encode: String,
        predict: (stored) => decimalText(stored, 0, exact),
        decode: (encoded) => dialect.values.loadedNumber(column, encoded as string),
        bind: keep,
      };
    case 'decimal': {
      const scale = dialect.values.scaleOf(column);
      const text = (value: unknown, round: boolean): string => {
        const plain = decimalText(value, scale, round);
        return scale === undefined ? trimZeros(plain) : plain;
      };
      return {
        encode: (raw) => (exact && !column.isArray ? String(raw) : text(raw, false)),
        predict: (stored) => (exact ? decimalText(stored, scale, true) : text(Number(stored), false)),
        decode: (encoded) => dialect.values.loadedNumber(column, encoded as string),
        bind: keep,
      };
    }
    case 'date': {
      const day = (value: unknown): string => {
        const wall = isDate(value) ? localWall(value) : parseTime(String(value))?.wall;
        return wall === undefined || Number.isNaN(wall) ? String(value) : sqlTime(wall).slice(0, 10);
      };
      return {
        encode: (raw) => (typeof raw === 'string' ? raw : day(raw)),
        predict: (stored) => (exact ? day(persist(stored)) : String(persist(stored))),
        decode: (encoded) => (column.isArray ? new Date(`${encoded as string}T00:00`) : encoded),
        bind: keep,
      };
    }
    case 'instant': {
      const encode = (raw: unknown): string => {
        const value = typeof raw === 'string' ? hydrate(raw) : raw;
        if (isDate(value) && !Number.isNaN(value.getTime())) return value.toISOString();
        return isDate(raw) ? ZERO_TIME : String(raw);
      };
      const { digits, round } = dialect.time.timePrecision(column);
      const isInstant = (encoded: PortableValue): boolean => (encoded as string).endsWith('Z');
      return {
        encode,
        predict: (stored) => {
          const text = encode(persist(stored));
          return isInstant(text) ? new Date(toPrecision(Date.parse(text), digits, round)).toISOString() : text;
        },
        decode: (encoded) => (/^-?Infinity$/.test(encoded as string) ? Number(encoded) : new Date(encoded as string)),
        bind: (encoded) => (isInstant(encoded) ? persist(new Date(encoded as string)) : encoded),
      };
    }
    case 'bytes': {
      const encode = (value: unknown): string =>
        (value instanceof Uint8Array ? Buffer.from(value) : Buffer.from(String(value))).toString('base64');
      const decode = (encoded: PortableValue): Buffer => Buffer.from(encoded as string, 'base64');
      return { encode, predict: encode, decode, bind: decode };
    }
    case 'text':
    case 'uuid':
      return {
        encode: String,
        predict: (stored) => dialect.values.storedText(column, String(stored)),
        decode: keep,
        bind: keep,
      };
    default:
      return {};
  }
}

/** The codec of an ordinary column. Decoding gives what TypeORM would have loaded. */
export function plainCodec(column: ColumnMetadata, dialect: Dialect): Codec {
  if (dialect.values.kindOf(column) === 'json' && !column.isArray) return jsonCodec(column, dialect);
  const { hydrate, persist } = driverConversions(column);
  const element = elementCodec(column, dialect);
  const each = <From, To>(convert: ((value: From) => To) | undefined): ((value: From) => To) | undefined => {
    if (!convert || !column.isArray) return convert;
    const deep = (value: unknown): unknown =>
      Array.isArray(value) ? value.map(deep) : isNil(value) ? null : convert(value as From);
    return deep as (value: From) => To;
  };
  const decode = each(element.decode) ?? ((encoded): unknown => dialect.values.revive(column, copyJson(encoded)));
  return {
    select: (expression) => dialect.values.select(column, expression),
    encode: each(element.encode) ?? ((raw): PortableValue => copyJson(hydrate(raw))),
    decode,
    param: persist,
    bind:
      each(element.bind) ??
      ((encoded): unknown => dialect.values.rebind(column, encoded) ?? persist(copyJson(encoded))),
    predict:
      each(element.predict) ??
      ((stored): PortableValue => {
        const param = persist(stored);
        return copyJson(typeof param === 'string' && !dialect.values.isSpatial(column) ? hydrate(param) : stored);
      }),
  };
}
