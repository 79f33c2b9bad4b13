import { isDeepStrictEqual } from 'node:util';
import { isObject, isPlainObject } from '../support/collections';
import { brand } from '../support/process-state';

export type Json = null | boolean | number | string | Json[] | { [key: string]: Json };

/** Stands where a value is not plain JSON: withheld, erased, or stored text that is not the JSON it should be. */
export class Mark {
  readonly $rowkit: 'redacted' | 'erased' | 'raw';
  declare readonly text?: string;

  constructor(kind: Mark['$rowkit'], text?: string) {
    this.$rowkit = kind;
    if (text !== undefined) this.text = text;
    Object.freeze(this);
  }
}
brand(Mark, 'Mark');

export const REDACTED = new Mark('redacted');
export const ERASED = new Mark('erased');

/** A column's stored value in the form that is the same on every database. */
export type Encoded = Json | Mark;

/** Encoded values by property path. */
export type Values = Record<string, Encoded>;

/** Whether the value itself is at hand. */
export function isKnown(value: Encoded | undefined): value is Encoded {
  return value !== undefined && !(value instanceof Mark && value.$rowkit !== 'raw');
}

export function same(a: Encoded | undefined, b: Encoded | undefined): boolean {
  return a === b || (isObject(a) && isObject(b) && isDeepStrictEqual(a, b));
}

export function copyJson(value: unknown): Json {
  return isObject(value) ? (JSON.parse(JSON.stringify(value)) as Json) : (value as Json);
}

/** NUL and lone surrogates, which `jsonb` rejects. */
export const UNSTORABLE_TEXT = /[\0\p{Surrogate}]/u;

/** MariaDB's JSON stops at 31 levels, the lowest limit of all. */
const SAFE_DEPTH = 24;

function isStorable(value: unknown, depth: number): boolean {
  if (typeof value === 'string') return !UNSTORABLE_TEXT.test(value);
  if (!isObject(value)) return true;
  if (depth > SAFE_DEPTH) return false;
  return Object.keys(value).every((key) => !UNSTORABLE_TEXT.test(key) && isStorable(value[key], depth + 1));
}

function isReserved(value: unknown): value is Record<string, unknown> {
  return isObject(value) && Object.hasOwn(value, '$rowkit');
}

function needsEscape(value: unknown): boolean {
  return (isReserved(value) || !isStorable(value, 1)) && !(value instanceof Mark && value.text === undefined);
}

function escape(value: unknown): unknown {
  if (value instanceof Mark && value.text !== undefined) return { $rowkit: 'raw', text: JSON.stringify(value.text) };
  return needsEscape(value) ? { $rowkit: 'json', text: JSON.stringify(value) } : value;
}

function unescape(value: unknown): unknown {
  if (!isReserved(value)) return value;
  if (value.$rowkit === 'redacted') return REDACTED;
  if (value.$rowkit === 'erased') return ERASED;
  if (value.$rowkit === 'raw') return new Mark('raw', JSON.parse(String(value.text)) as string);
  return value.$rowkit === 'json' ? JSON.parse(String(value.text)) : value;
}

function mapValues(object: Record<string, unknown>, convert: (value: unknown) => unknown): unknown {
  return Object.fromEntries(Object.entries(object).map(([key, value]) => [key, convert(value)]));
}

/** Makes `details` and its like safe for every database's JSON type. docs/event-format.md specifies the result. */
export function pack(value: unknown): unknown {
  if (!isPlainObject(value) || isReserved(value)) return escape(value);
  let escapes = false;
  for (const key of Object.keys(value)) {
    if (UNSTORABLE_TEXT.test(key)) return escape(value);
    escapes ||= needsEscape(value[key]);
  }
  return escapes ? mapValues(value, escape) : value;
}

export function unpack(stored: unknown): unknown {
  if (!isPlainObject(stored) || isReserved(stored)) return unescape(stored);
  return Object.values(stored).some(isReserved) ? mapValues(stored, unescape) : stored;
}
