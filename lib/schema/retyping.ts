import { isObject } from '../support/collections';
import { formatSqlTime, parseTime } from '../support/time';
import { looksNearlySame, looksSame, same } from '../values/compare';
import { decimalText, trimZeros } from '../values/decimal';
import {
  Exact,
  isKnown,
  lacksMembers,
  Mark,
  portableOf,
  type Encoded,
  type Json,
  type PortableValue,
} from '../values/encoded';
import { withErasedMembersOf } from '../values/json-members';
import { hasDelicateNumber } from '../values/json-text';
import { parseJson } from '../codecs/codec';
import type { Column } from './column';
import { DAY_TEXT, isInstantText } from '../codecs/exact-codec';

/** A recorded value, seen as text of some family of column types. */
interface Source {
  type: string;
  text: string;
  portable: PortableValue;
}

const NUMERIC = /^\s*[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?\s*$/i;
const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;

function asSource(recorded: Encoded): Source {
  const portable = portableOf(recorded);
  if (recorded instanceof Exact && recorded.type) return { type: recorded.type, text: recorded.text ?? '', portable };
  if (portable instanceof Mark) return { type: 'text', text: portable.text ?? '', portable };
  if (typeof portable === 'string') return { type: 'text', text: portable, portable };
  // An array may be JSON, a list in text, or an array column's.
  return {
    type: Array.isArray(portable) ? 'list' : isObject(portable) ? 'json' : typeof portable,
    text: JSON.stringify(portable),
    portable,
  };
}

function toNumber(column: Column, { type, text, portable }: Source): Encoded | undefined {
  const given = type === 'boolean' ? String(Number(portable)) : text;
  if (!['number', 'text', 'boolean'].includes(type) || !NUMERIC.test(given)) return undefined;
  const digits = (value: unknown): string => trimZeros(decimalText(value, undefined, false));
  if (column.kind === 'decimal')
    return typeof portable === 'string' ? portable.trim() : decimalText(given, column.metadata.scale, false);
  const stored = column.predict(given);
  const isWhole = column.kind === 'float' || !column.dialect.traits.enforcesColumnTypes || !digits(given).includes('.');
  return isWhole && digits(stored) === digits(given) ? stored : undefined;
}

function toDay({ type, text }: Source): Encoded | undefined {
  const [, day] = /^(\d{4}-\d\d-\d\d)([ T]00:00(:00(\.0*)?)?)?$/.exec(text) ?? [];
  return ['text', 'date', 'timestamp'].includes(type) && day && parseTime(day) ? day : undefined;
}

function toTime(column: Column, { type, text, portable }: Source): Encoded | undefined {
  const { exact, codec, dialect } = column;
  const time = ['text', 'timestamp', 'timestamptz'].includes(type) ? parseTime(text) : undefined;
  if (!time) return undefined;
  const fraction = (/:\d\d[.,](\d+)/.exec(text)?.[1] ?? '').replace(/0+$/, '');
  const instant = time.offset === undefined ? undefined : time.wall - time.offset;
  const isPlainInstant = type === 'text' && isInstantText(text);
  if (exact.type === 'text') return isPlainInstant ? text : exact.reread(text);
  if (exact.type === 'timestamp') {
    if (instant === undefined) return exact.reread(formatSqlTime(time.wall, fraction));
    if (codec.holdsTime && fraction.length <= 3) return new Date(instant).toISOString();
    // Between an instant and a clock reading, only UTC leaves no doubt about what the migration did.
    const isUtc = dialect.time.wallOf(new Date(instant)) === instant;
    return isUtc ? exact.reread(formatSqlTime(instant, fraction)) : undefined;
  }
  const at = instant ?? (type === 'timestamp' && Date.parse(portable as string) === time.wall ? time.wall : undefined);
  if (at === undefined) return undefined;
  const [iso, zoned] = [new Date(at).toISOString(), formatSqlTime(at, fraction, '+00')];
  return exact.reread(zoned) ?? (codec.holdsTime && fraction.length <= 3 ? iso : new Exact(iso, exact.type, zoned));
}

function toJsonValue(column: Column, { type, text, portable }: Source): Encoded | undefined {
  if (portable instanceof Mark) return portable;
  if (
    ['json', 'list', 'boolean'].includes(type) ||
    (type === 'number' && typeof portable !== 'object' && String(portable) === text)
  )
    return portable;
  const parsed = type === 'text' || type === 'number' ? column.exact.reread(text) : undefined;
  return parsed instanceof Mark ? undefined : parsed;
}

function toText(column: Column, { type, text, portable }: Source): Encoded | undefined {
  if (type === 'list')
    return /^(simple-array|set)$/.test(String(column.metadata.type)) && !isObject((portable as Json[])[0])
      ? portable
      : undefined;
  return type === 'bytes' || type === 'boolean'
    ? undefined
    : column.kind === 'other'
      ? column.exact.reread(text)
      : text;
}

/** A value of another type, or one that carries no type, as `column` would hold it. */
function convert(column: Column, source: Source): Encoded | undefined {
  const { type, text, portable } = source;
  const { holdsTime } = column.codec;
  if (column.metadata.isArray)
    return type === 'list' ? column.exact.reread(column.dialect.exact.listText(portable as Json[])) : undefined;
  if (holdsTime && portable instanceof Mark) return portable;
  if (holdsTime?.dateOnly || column.kind === 'date') return toDay(source);
  if (holdsTime || column.kind === 'instant') return toTime(column, source);
  switch (column.exact.type) {
    case 'number':
      return toNumber(column, source);
    case 'boolean':
      return { true: true, 1: true, false: false, 0: false }[type === 'json' ? '' : text];
    case 'json':
      return toJsonValue(column, source);
    case 'bytes':
      return type === 'text' ? new Exact(Buffer.from(text).toString('base64'), 'bytes') : undefined;
    case 'text':
      return toText(column, source);
    default:
      // Only the database can tell whether it takes the text, which it does when the value is written.
      return type === 'text' || type === 'number' ? (column.exact.reread(text) ?? portable) : undefined;
  }
}

/** Whether a value of format 1 has the shape that this column's values had there. */
function hasShapeOf({ kind, codec, metadata, dialect }: Column, portable: PortableValue): boolean {
  if (codec.holdsJson || metadata.isArray || kind === 'other') return true;
  if (portable instanceof Mark) return !!codec.holdsTime;
  if (kind === 'boolean') return typeof portable === 'boolean';
  if (typeof portable === 'number')
    return (
      kind === 'float' || (kind === 'integer' && (Number.isInteger(portable) || !dialect.traits.enforcesColumnTypes))
    );
  if (typeof portable !== 'string') return false;
  if (kind === 'bytes') return portable.length % 4 === 0 && BASE64.test(portable);
  if (codec.holdsTime?.dateOnly || kind === 'date') return !parseTime(portable) || DAY_TEXT.test(portable);
  if (codec.holdsTime || kind === 'instant') return !parseTime(portable) || isInstantText(portable);
  if (kind === 'bigint' || kind === 'decimal') return NUMERIC.test(portable) || /^(NaN|-?Infinity)$/.test(portable);
  return kind === 'integer' || kind === 'float' ? /^(NaN|-?Infinity)$/.test(portable) : true;
}

/** A value of the column's own type, as this process shows it. */
function refresh(column: Column, recorded: Exact): Encoded {
  const again =
    recorded.text === undefined || recorded.type === 'bytes' ? undefined : column.exact.reread(recorded.text);
  const isEdited =
    recorded.type === 'json' &&
    again !== undefined &&
    !(column.dialect.traits.roundsJsonNumbers ? looksNearlySame : looksSame)(again, recorded) &&
    // A number past the range of a double is stored as null.
    !looksSame(parseJson(JSON.stringify(portableOf(again))), recorded);
  return isEdited ? new Exact(recorded.portable) : (again ?? recorded);
}

/**
 * A recorded value as `column` would hold it today. Where the column has been retyped since, the value is converted if
 * that is certain; otherwise the result is `undefined`.
 */
export function fitToColumn(column: Column, recorded: Encoded): Encoded | undefined {
  const portable = portableOf(recorded);
  const { type } = column.exact;
  if (recorded === null || !isKnown(portable) || column.codec.isSufficient) return portable;
  if (lacksMembers(recorded)) return type === 'json' ? recorded : undefined;
  if (recorded instanceof Exact) {
    const takesAnyType =
      !column.dialect.traits.enforcesColumnTypes &&
      (recorded.type === 'bytes' ? recorded.text !== undefined : type === 'bytes' && recorded.type === 'text');
    if (takesAnyType) return recorded;
    if (recorded.type === type) return refresh(column, recorded);
    if (recorded.type === undefined) {
      if (portable === null) return type === 'json' ? recorded : null;
      if (hasShapeOf(column, portable))
        return ['text', 'uuid'].includes(column.kind) && !column.codec.holdsTime && type === 'text'
          ? portable
          : recorded;
    }
  }
  return convert(column, asSource(recorded));
}

/** Whether the entity declares the column too narrow for the value, so that storing it may fail or change it. */
export function exceedsColumn({ kind, metadata, dialect, exact }: Column, value: Encoded): boolean {
  const portable = portableOf(value);
  if (portable === null || !dialect.traits.enforcesColumnTypes) return false;
  const text =
    (value instanceof Exact ? value.text : undefined) ?? (typeof portable === 'object' ? '' : String(portable));
  const places = /\.(\d*[1-9])/.exec(text)?.[1]?.length ?? 0;
  if (metadata.isArray) return true;
  if (kind === 'instant') return places > dialect.time.timePrecision(metadata).digits;
  if (kind === 'decimal') {
    const scale = dialect.values.scaleOf(metadata) ?? Infinity;
    return places > scale || Math.abs(Number(text)) >= 10 ** ((metadata.precision ?? Infinity) - scale);
  }
  if (kind === 'integer' || kind === 'bigint') {
    const bits =
      kind === 'bigint' ? 53 : ({ tinyint: 7, smallint: 15, int2: 15, mediumint: 23 }[String(metadata.type)] ?? 31);
    return places > 0 || !(Math.abs(Number(text)) < 2 ** bits) || (metadata.unsigned && Number(text) < 0);
  }
  if (kind === 'float')
    return Math.fround(Number(text)) !== Number(text) && /^(real|float4?)$/.test(String(metadata.type));
  if (kind === 'text' && exact.type === 'text')
    return text.length > (Number(metadata.length || dialect.values.defaultLength(metadata)) || Infinity);
  return kind === 'other' || kind === 'uuid';
}

/** Whether a column still holds a recorded value. A migration may have given a decimal more places since. */
export function holdsSame(column: Column, recorded: Encoded | undefined, stored: Encoded | undefined): boolean {
  if (same(withErasedMembersOf(recorded, stored), stored)) return true;
  // Without its text, a double in an event is only as exact as the event's JSON.
  const hasText = recorded instanceof Exact && recorded.text !== undefined;
  if (
    column.dialect.traits.roundsJsonNumbers &&
    !hasText &&
    stored instanceof Exact &&
    hasDelicateNumber(stored.text ?? '')
  )
    return looksNearlySame(recorded, stored);
  const [a, b] = [portableOf(recorded), stored];
  return column.kind === 'decimal' && typeof a === 'string' && typeof b === 'string' && trimZeros(a) === trimZeros(b);
}
