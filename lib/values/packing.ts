import { isObject, isPlainObject } from '../support/collections';
import { ERASED, Mark, REDACTED } from './encoded';

/** NUL and lone surrogates, which `jsonb` rejects. */
export const UNSTORABLE_TEXT = /[\0\p{Surrogate}]/u;

/** The member in which format 2 keeps what it adds to an event's values. */
export const NOTES = '$format2';

/** MariaDB's JSON stops at 31 levels, the lowest limit of all. */
const SAFE_DEPTH = 24;

function fitsJsonTypes(value: unknown, depth: number): boolean {
  if (typeof value === 'string') return !UNSTORABLE_TEXT.test(value);
  if (!isObject(value)) return true;
  if (depth > SAFE_DEPTH) return false;
  return Object.keys(value).every((key) => !UNSTORABLE_TEXT.test(key) && fitsJsonTypes(value[key], depth + 1));
}

function isReserved(value: unknown): value is Record<string, unknown> {
  return isObject(value) && Object.hasOwn(value, '$rowkit');
}

function needsEscape(value: unknown): boolean {
  return (isReserved(value) || !fitsJsonTypes(value, 1)) && !(value instanceof Mark && value.text === undefined);
}

export function escapeMember(value: unknown): unknown {
  if (value instanceof Mark && value.text !== undefined) return { $rowkit: 'raw', text: JSON.stringify(value.text) };
  return needsEscape(value) ? { $rowkit: 'json', text: JSON.stringify(value) } : value;
}

function unescapeMember(value: unknown): unknown {
  if (!isReserved(value)) return value;
  if (value.$rowkit === 'redacted') return REDACTED;
  if (value.$rowkit === 'erased') return ERASED;
  if (value.$rowkit === 'raw') return new Mark('raw', JSON.parse(String(value.text)) as string);
  return value.$rowkit === 'json' ? JSON.parse(String(value.text)) : value;
}

export function mapValues(object: Record<string, unknown>, convert: (value: unknown, key: string) => unknown): unknown {
  return Object.fromEntries(Object.entries(object).map(([key, value]) => [key, convert(value, key)]));
}

/** Makes `details` and its like safe for every database's JSON type. docs/reference/event-format.md specifies the result. */
export function pack(value: unknown): unknown {
  if (!isPlainObject(value) || isReserved(value)) return escapeMember(value);
  let escapes = false;
  for (const key of Object.keys(value)) {
    if (UNSTORABLE_TEXT.test(key) || key === NOTES) return { $rowkit: 'json', text: JSON.stringify(value) };
    escapes ||= needsEscape(value[key]);
  }
  return escapes ? mapValues(value, escapeMember) : value;
}

export function unpack(stored: unknown): unknown {
  if (!isPlainObject(stored) || isReserved(stored)) return unescapeMember(stored);
  return Object.values(stored).some(isReserved) ? mapValues(stored, unescapeMember) : stored;
}
