import { isDate } from 'node:util/types';
import { DateTime, Info } from 'luxon';
import type { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import type { Dialect } from '../dialects/dialect';
import { misconfigured, RowkitError, show, type Place } from '../errors';
import type { Converter } from '../schema/converter';
import { fromWall, timeCodec } from '../codecs/time-codec';
import { isObject } from '../support/collections';
import { luxon } from '../support/luxon';
import { isStorable, localWall, parseTime, sqlTime, TIME_FORMS } from '../support/time';
import { defaultsToNow } from '../typeorm/internals';
import { Mark } from '../values/encoded';
import { corruptValue } from './spec-transformer';
import { textTimeComparison } from './text-times';

export interface DateTimeOptions {
  /** The zone of the `DateTime`s that are loaded; UTC by default. */
  zone?: string;
  locale?: string;
  /** Store a calendar day, which never shifts. */
  dateOnly?: boolean;
  /** A zoneless column holds the time on the clocks of `zone`, and not UTC. */
  wallTime?: boolean;
  /** What a stored zero or invalid date loads as; an error by default. */
  invalid?: 'error' | 'null';
}

const DAY_MILLISECONDS = 86_400_000;

/** The instant of a value, or with `dateOnly` its day at midnight UTC. NaN if it has none. */
function millisecondsOf(value: unknown, { zone = 'UTC', dateOnly, wallTime }: DateTimeOptions): number {
  if (typeof value === 'string') {
    const parsed = parseTime(value);
    if (!parsed || dateOnly) return parsed?.wall ?? NaN;
    return parsed.offset === undefined
      ? fromWall(parsed.wall, wallTime ? zone : undefined)
      : parsed.wall - parsed.offset;
  }
  const isMidnight = (wall: number): boolean => wall % DAY_MILLISECONDS === 0;
  // `new Date('2026-05-29')` and `new Date(2026, 4, 29)` both mean that day, whatever the column's zone.
  const day = dateOnly && isDate(value) ? [value.getTime(), localWall(value)].find(isMidnight) : undefined;
  if (day !== undefined) return day;
  const time = isDate(value) && !Number.isNaN(value.getTime()) ? DateTime.fromJSDate(value, { zone }) : value;
  if (!DateTime.isDateTime(time) || !time.isValid) return NaN;
  return time.toMillis() + (dateOnly ? time.offset * 60_000 : 0);
}

/** Converts between a `DateTime` and ISO text: an instant in UTC, or a day. */
export function dateTimeConverter(options: DateTimeOptions): Converter {
  const { zone = 'UTC', locale, dateOnly } = options;
  return {
    isShorthand: (value) => !DateTime.isDateTime(value),

    inflate(stored, context): DateTime | null {
      // A driver hands a bare transformer a day as midnight in the process's zone.
      const milliseconds = isDate(stored) && dateOnly ? localWall(stored) : millisecondsOf(stored, options);
      if (isStorable(milliseconds)) {
        if (!dateOnly) return luxon().DateTime.fromMillis(milliseconds, { zone, locale });
        return luxon().DateTime.fromISO(new Date(milliseconds).toISOString().slice(0, 10), { zone, locale });
      }
      if (options.invalid === 'null') return null;
      throw corruptValue(
        context,
        stored instanceof Mark ? stored.text : stored,
        "which is not a date. Correct it with update(), or set invalid: 'null'.",
      );
    },

    deflate(value, { place }): string {
      const milliseconds = millisecondsOf(value, options);
      if (isStorable(milliseconds)) return new Date(milliseconds).toISOString().slice(0, dateOnly ? 10 : undefined);
      const shown = DateTime.isDateTime(value)
        ? (value.toISO() ?? `An invalid DateTime (${value.invalidReason})`)
        : show(value);
      throw new RowkitError(
        'INVALID_VALUE',
        place,
        `${shown} is not a clear date in the years 1 to 9999. Give ${TIME_FORMS}.`,
      );
    },
  };
}

export function checkZoneAndLocale({ zone, locale }: DateTimeOptions, place: Place): void {
  if (zone !== undefined && !Info.normalizeZone(zone).isValid) {
    throw misconfigured(place, `The time zone ${show(zone)} is unknown. Give an IANA name such as 'Europe/London'.`);
  }
  try {
    Intl.getCanonicalLocales(locale);
  } catch {
    throw misconfigured(place, `The locale ${show(locale)} is not valid. Give a language tag such as 'de-DE'.`);
  }
}

/** Fits the converter to a column whose type is settled. */
export function bindDateTime(column: ColumnMetadata, dialect: Dialect, given: DateTimeOptions): Converter {
  const place = { entity: column.entityMetadata.name, property: column.propertyPath };
  const kind = dialect.values.kindOf(column);
  const options = { ...given, dateOnly: kind === 'date' || given.dateOnly };
  checkZoneAndLocale(options, place);
  if (column.isArray || !['instant', 'date', 'text'].includes(kind)) {
    throw misconfigured(
      place,
      'A DateTime column needs a date, timestamp or text type. Leave `type` out to get the best one.',
    );
  }
  if (options.wallTime && dialect.time.isZoned(column)) {
    throw misconfigured(
      place,
      `wallTime is for columns without a zone, and '${String(column.type)}' holds instants. Remove one of the two.`,
    );
  }
  const wallZone = options.wallTime && !options.dateOnly ? (options.zone ?? 'UTC') : undefined;
  const converter = dateTimeConverter(options);
  const codec = timeCodec(column, dialect, { dateOnly: options.dateOnly, wallZone });
  const fallback: unknown = column.default;
  if (typeof fallback === 'function') {
    if (defaultsToNow(column) && !column.isCreateDate && !column.isUpdateDate)
      column.default = () => dialect.time.nowDefault(column, String((fallback as () => unknown)()));
  } else if (isObject(fallback) || (typeof fallback === 'string' && parseTime(fallback)?.offset !== undefined)) {
    const stored = converter.deflate(fallback, { place }) as string;
    const param = codec.param(stored);
    column.default = typeof param === 'string' ? param : sqlTime(Date.parse(stored));
  }

  return {
    ...converter,
    codec,
    compare:
      dialect.exact.typeOf(column) === 'text'
        ? textTimeComparison(dialect, { codec, dateOnly: options.dateOnly, wallZone })
        : undefined,
    // TypeORM compares keys with `equals`, which minds the zone and the locale.
    isShorthand: (value) => column.isPrimary || !DateTime.isDateTime(value),
    now: () =>
      kind === 'instant' && !wallZone && !options.dateOnly ? { sql: dialect.time.now(column) } : { value: new Date() },
  };
}
