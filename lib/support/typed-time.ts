// Times as people read and type them. What `printedTime` gives, `typedTime` reads as the same moment.
import { DateTime, IANAZone } from 'luxon';
import { RowkitError, show } from '../errors';
import { cutOffOf, isAge } from './age';
import { parseTime, toInstant } from './time';

/**
 * What a time that is less exact than a millisecond stands for: its `start`, or for `'end of second'` the end of a time that
 * has seconds, as a page prints them. The `'end of range'` also includes all of a day that has no time.
 */
export type Edge = 'start' | 'end of second' | 'end of range';

const DAYS_AGO = new Map([
  ['today', 0],
  ['yesterday', 1],
]);

function timeZones(): string[] {
  return ['UTC', ...Intl.supportedValuesOf('timeZone').filter((zone) => zone !== 'UTC')];
}

/** The IANA name of a zone that is given by that name or by its city, in any letter case. */
export function findZone(typed: string): string | undefined {
  const name = typed.trim().replaceAll(' ', '_').toLowerCase();
  const listed = timeZones().find((zone) => `/${zone}`.toLowerCase().endsWith(`/${name}`));
  return listed ?? (/^[a-z]/.test(name) && IANAZone.isValidZone(typed.trim()) ? typed.trim() : undefined);
}

export function typedZone(name: string, typed: unknown): string {
  const zone = typeof typed === 'string' ? findZone(typed) : undefined;
  if (zone) return zone;
  throw new RowkitError('INVALID_ARGUMENT', {}, `${name} is ${show(typed)}. Give a time zone such as Europe/Paris.`);
}

/** The date and the clock in a zone. In the hour that comes twice, the offset says which one it is. */
export function printedTime(milliseconds: number, zone: string, clock: 'HH:mm:ss' | 'HH:mm:ss.SSS'): string {
  const time = DateTime.fromMillis(milliseconds, { zone, locale: 'en', numberingSystem: 'latn' });
  return time.toFormat(`yyyy-MM-dd ${clock}${time.getPossibleOffsets().length > 1 ? 'ZZ' : ''}`);
}

function instantIn(zone: string, wall: number, which: 'first' | 'last'): number {
  const time = DateTime.fromMillis(wall, { zone: 'utc' }).setZone(zone, { keepLocalTime: true });
  const possible = time.getPossibleOffsets().map((each) => each.toMillis());
  return which === 'first' ? Math.min(...possible) : Math.max(...possible);
}

function readTime(text: string, zone: string, edge: Edge): number | undefined {
  const daysAgo = DAYS_AGO.get(text.toLowerCase());
  const day = daysAgo === undefined ? undefined : DateTime.now().setZone(zone).minus({ days: daysAgo }).toISODate();
  const parsed = parseTime(day ?? text);
  if (!parsed) return undefined;
  const { wall, offset } = parsed;
  const [, seconds, fraction] = /\d:\d\d(:\d\d)?([.,]\d)?/.exec(text) ?? [];
  if (edge === 'end of range' && !text.includes(':')) return instantIn(zone, wall + 86_400_000, 'first') - 1;
  const start =
    offset === undefined ? instantIn(zone, wall, edge === 'end of range' ? 'last' : 'first') : wall - offset;
  return edge !== 'start' && seconds && !fraction ? start + 999 : start;
}

export function isNow(typed: string): boolean {
  return typed.trim().toLowerCase() === 'now';
}

/** Reads a time, an age, `now`, `today` or `yesterday`. A time is in `zone`, unless it names another or has an offset. */
export function typedTime(name: string, typed: string, zone: string, edge: Edge = 'start'): Date {
  if (isNow(typed)) return new Date();
  if (isAge(typed)) return new Date(toInstant(new Date(cutOffOf(typed)), {}));
  const text = typed.trim();
  const [, before = '', after = ''] = /^(.*\S)\s+([a-z][\w/+-]*)$/i.exec(text.length < 100 ? text : '') ?? [];
  const named = after && findZone(after);
  const time = readTime(text, zone, edge) ?? (named ? readTime(before, named, edge) : undefined);
  if (time !== undefined) return new Date(toInstant(new Date(time), {}));
  throw new RowkitError(
    'INVALID_TIME',
    {},
    `${name} is ${show(typed)}, which is not a clear point in time. Give a time such as 2026-05-29 or "2026-05-29 08:00", an age such as 36h or 2d, or today or yesterday.`,
  );
}
