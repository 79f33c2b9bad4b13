import { Duration } from 'luxon';
import { RowkitError, show } from '../errors';
import { toInstant } from './time';

const UNITS: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000, w: 604_800_000 };

/** Whether text is meant as an age, and not as a time. */
export function isAge(text: string): boolean {
  return /^\s*\d+(\.\d+)?\s*(s|sec(ond)?s?|m|min(ute)?s?|h|hours?|d|days?|w|weeks?)\s*$/i.test(text);
}

/** The instant that an age, or a point in time, stands for. */
export function cutOffOf(olderThan: unknown): number {
  if (typeof olderThan === 'string' && /\d\s*M\s*$/.test(olderThan)) {
    throw new RowkitError(
      'INVALID_ARGUMENT',
      {},
      `The age ${show(olderThan)} could mean minutes or months. Give minutes as 'min', or days as 'd'.`,
    );
  }
  const [, amount, unit = ''] =
    /^\s*(\d+(?:\.\d+)?)\s*(s|sec(?:ond)?s?|m|min(?:ute)?s?|h|hours?|d|days?|w|weeks?)\s*$/i.exec(
      typeof olderThan === 'string' ? olderThan : '',
    ) ?? [];
  const age = amount
    ? Number(amount) * (UNITS[unit.charAt(0).toLowerCase()] ?? NaN)
    : Duration.isDuration(olderThan)
      ? olderThan.toMillis()
      : olderThan === '0'
        ? 0
        : olderThan;
  if (typeof age !== 'number') return toInstant(age, {});
  if (age >= 0) return Date.now() - age;
  throw new RowkitError(
    'INVALID_ARGUMENT',
    {},
    `olderThan is ${show(olderThan)}. Give an age of 0 or more, such as '24h'.`,
  );
}
