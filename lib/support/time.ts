import { isDate } from 'node:util/types';
import { DateTime } from 'luxon';
import { RowkitError, show, type Place } from '../errors';

const DAY = String.raw`(\d{4})-(\d\d)-(\d\d)`;
const CLOCK = String.raw`(\d\d?):([0-5]\d)(?::([0-5]\d)(?:[.,](\d+))?)?`;
const OFFSET = String.raw`(Z|UTC|GMT|([+-])([01]\d|2[0-3])(?::?([0-5]\d))?)`;
const ISO_LIKE = new RegExp(String.raw`^${DAY}(?:(?:T|\s+)${CLOCK}\s*${OFFSET}?)?$`, 'i');

export const TIME_FORMS = 'a Date, a DateTime, or text such as 2026-05-29 or 2026-05-29T08:00:00Z';

export interface ParsedTime {
  /** The date and clock as written, in milliseconds as if they were UTC. */
  wall: number;
  /** The offset in milliseconds, where the text has one. */
  offset: number | undefined;
}

/** Reads year-first text. Anything else, and any day or hour that does not exist, gives `undefined`. */
export function parseTime(text: string): ParsedTime | undefined {
  const match = ISO_LIKE.exec(text.trim());
  if (!match) return undefined;
  const part = (index: number): number => Number(match[index] ?? 0);
  const date = new Date(0);
  date.setUTCFullYear(part(1), part(2) - 1, part(3));
  date.setUTCHours(part(4), part(5), part(6), Number((match[7] ?? '').padEnd(3, '0').slice(0, 3)));
  if (part(1) === 0 || date.getUTCMonth() !== part(2) - 1 || date.getUTCDate() !== part(3)) return undefined;
  const offset = (match[9] === '-' ? -1 : 1) * (part(10) * 60 + part(11)) * 60_000;
  return { wall: date.getTime(), offset: match[8] === undefined ? undefined : offset };
}

const EARLIEST = Date.parse('0001-01-01T00:00:00.000Z');
const LATEST = Date.parse('9999-12-31T23:59:59.999Z');

export function isStorable(milliseconds: number): boolean {
  return milliseconds >= EARLIEST && milliseconds <= LATEST;
}

/** The instant that a caller means, held to the years that every database can compare. Text with no offset is UTC. */
export function toInstant(when: unknown, place: Place): number {
  let milliseconds = NaN;
  if (isDate(when)) milliseconds = when.getTime();
  else if (DateTime.isDateTime(when)) milliseconds = when.toMillis();
  else if (typeof when === 'string') {
    const parsed = parseTime(when);
    if (parsed) milliseconds = parsed.wall - (parsed.offset ?? 0);
  }
  if (Number.isNaN(milliseconds)) {
    throw new RowkitError('INVALID_TIME', place, `${show(when)} is not a clear point in time. Give ${TIME_FORMS}.`);
  }
  return Math.min(Math.max(milliseconds, EARLIEST), LATEST);
}

/** `2026-05-29 08:00:00.000`, the form that zoneless SQL columns take. */
export function sqlTime(milliseconds: number): string {
  return new Date(milliseconds).toISOString().slice(0, -1).replace('T', ' ');
}

/** The process zone's clock at `date`, in milliseconds as if it were UTC. */
export function localWall(date: Date): number {
  const wall = new Date(0);
  wall.setUTCFullYear(date.getFullYear(), date.getMonth(), date.getDate());
  return wall.setUTCHours(date.getHours(), date.getMinutes(), date.getSeconds(), date.getMilliseconds());
}

const SQL_TIME =
  /^(\d{4,})-(\d\d)-(\d\d)[ T](\d\d):(\d\d):(\d\d)(?:\.(\d+))?(?:([+-])(\d\d)(?::(\d\d))?(?::(\d\d))?)?( BC)?$/;

/** Reads a timestamp as PostgreSQL and MySQL write it, in any year. `fraction` has all the digits after the second. */
export function parseSqlTime(text: string): (ParsedTime & { fraction: string }) | undefined {
  const match = SQL_TIME.exec(text);
  if (!match) return undefined;
  const part = (index: number): number => Number(match[index] ?? 0);
  const [date, fraction] = [new Date(0), (match[7] ?? '').replace(/0+$/, '')];
  date.setUTCFullYear(match[12] ? 1 - part(1) : part(1), part(2) - 1, part(3));
  if (date.getUTCMonth() !== part(2) - 1) return undefined;
  date.setUTCHours(part(4), part(5), part(6), Number(fraction.padEnd(3, '0').slice(0, 3)));
  const offset = (match[8] === '-' ? -1000 : 1000) * (part(9) * 3600 + part(10) * 60 + part(11));
  return { wall: date.getTime(), offset: match[8] ? offset : undefined, fraction };
}

/** The reverse of `parseSqlTime`, with no more digits than it needs. */
export function formatSqlTime(milliseconds: number, fraction: string, offset: '' | '+00' = ''): string {
  const date = new Date(milliseconds);
  const year = date.getUTCFullYear();
  const rest = date.toISOString().slice(-20, -5).replace('T', ' ');
  return `${String(year < 1 ? 1 - year : year).padStart(4, '0')}${rest}${fraction && `.${fraction}`}${offset}${year < 1 ? ' BC' : ''}`;
}

/** The digits of the milliseconds, as `parseSqlTime` would give them. */
export function fractionOf(milliseconds: number): string {
  return String(new Date(milliseconds).getUTCMilliseconds()).padStart(3, '0').replace(/0+$/, '');
}

/** The reverse of `localWall`. */
export function fromLocalWall(wall: number): Date {
  const [given, date] = [new Date(wall), new Date(2000, 0, 1, 12)];
  date.setFullYear(given.getUTCFullYear(), given.getUTCMonth(), given.getUTCDate());
  date.setHours(given.getUTCHours(), given.getUTCMinutes(), given.getUTCSeconds(), given.getUTCMilliseconds());
  return date;
}

/** A time's text without the trailing zeros of its fraction. */
export function trimFraction(text: string): string {
  return text.replace(/\.0*$|(\.\d*[1-9])0*$/, '$1');
}
