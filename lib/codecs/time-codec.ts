import { isDate } from 'node:util/types';
import { DateTime } from 'luxon';
import type { Dialect } from '../dialects/dialect';
import { isStorable, parseTime, sqlTime } from '../support/time';
import type { ColumnMetadata } from '../typeorm/internals';
import { Mark, type PortableValue } from '../values/encoded';
import { toPrecision, type Codec } from './codec';

export interface TimeStorage {
  /** The column holds a calendar day. */
  dateOnly?: boolean;
  /** The zone whose clock a zoneless column shows; UTC if there is none. */
  wallZone?: string;
}

/** The instant at which the clocks of `zone` show `wall`. Of two such instants, the earlier. */
export function fromWall(wall: number, zone: string | undefined): number {
  if (zone === undefined) return wall;
  const local = DateTime.fromMillis(wall, { zone: 'utc' }).setZone(zone, { keepLocalTime: true });
  return Math.min(...local.getPossibleOffsets().map((candidate) => candidate.toMillis()));
}

/**
 * The codec of a date or time column that never goes through the driver's local-time parsing. Stored and encoded
 * values are the same ISO text. What cannot be read as a time is kept as a `raw` mark, so that it can be overwritten.
 */
export function timeCodec(column: ColumnMetadata, dialect: Dialect, { dateOnly, wallZone }: TimeStorage = {}): Codec {
  const zoned = dialect.time.isZoned(column);
  const kind = dialect.values.kindOf(column);
  const { digits } = kind === 'instant' ? dialect.time.timePrecision(column) : { digits: 3 };

  const read = (raw: unknown): number => {
    if (zoned) return dialect.time.readZoned(raw);
    const parsed = isDate(raw) ? { wall: dialect.time.wallOf(raw), offset: undefined } : parseTime(String(raw));
    if (!parsed || !isStorable(parsed.wall)) return NaN;
    if (dateOnly) return parsed.wall;
    return parsed.offset === undefined ? fromWall(parsed.wall, wallZone) : parsed.wall - parsed.offset;
  };
  const encode = (raw: unknown): PortableValue => {
    const milliseconds = read(raw);
    if (!isStorable(milliseconds)) return new Mark('raw', String(raw));
    return new Date(milliseconds).toISOString().slice(0, dateOnly ? 10 : undefined);
  };
  const param = (stored: unknown): unknown => {
    const milliseconds = Date.parse(stored as string);
    if (zoned) return dialect.time.zonedParam(milliseconds);
    if (dateOnly) return kind === 'instant' ? sqlTime(milliseconds) : stored;
    const wall = wallZone
      ? milliseconds + DateTime.fromMillis(milliseconds, { zone: wallZone }).offset * 60_000
      : milliseconds;
    return kind === 'instant' ? sqlTime(wall) : new Date(wall).toISOString().slice(0, wallZone ? -1 : undefined);
  };
  return {
    holdsTime: { dateOnly: !!dateOnly, wallZone },
    select: (expression) => (kind === 'text' ? expression : dialect.time.selectTime(column, expression)),
    encode,
    decode: (encoded) => encoded,
    param,
    bind: (encoded) => (encoded instanceof Mark ? encoded.text : param(encoded)),
    predict: (stored): PortableValue => {
      if (dateOnly) return stored as string;
      const cut = new Date(toPrecision(Date.parse(stored as string), digits)).toISOString();
      return wallZone ? encode(param(cut)) : cut;
    },
  };
}
