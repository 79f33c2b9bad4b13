import { isBoxedPrimitive, isTypedArray } from 'node:util/types';
import { RowkitError, type Place } from '../errors';
import { isObject } from '../support/collections';
import type { Json } from './encoded';
import { UNSTORABLE_TEXT } from './packing';

export const JSON_DEPTH = 256;

export interface JsonLimits {
  depth: number;
  /** Whether NUL and lone surrogates can be stored. */
  anyText: boolean;
}

/** A value as plain JSON. Refuses what `JSON.stringify` would throw on or silently lose. */
export function toJson(root: unknown, place: Place, limits: JsonLimits = { depth: JSON_DEPTH, anyText: true }): Json {
  const ancestors: unknown[] = [];
  const path: string[] = [];
  const refuse = (problem: string, remedy: string): never => {
    const where = path.length > 0 ? ` at ${JSON.stringify(path.slice(0, 8).join('.').slice(0, 120))}` : '';
    throw new RowkitError('INVALID_VALUE', place, `The JSON value ${problem}${where}. ${remedy}`);
  };
  const text = (value: string): string =>
    limits.anyText || !UNSTORABLE_TEXT.test(value)
      ? value
      : refuse(
          'has a NUL or a lone surrogate, which jsonb cannot hold,',
          "Remove it, or declare the column with type: 'json'.",
        );

  const convert = (given: unknown): Json | undefined => {
    if (given instanceof Date && Number.isNaN(given.getTime()))
      refuse('has an invalid Date', 'Give a valid one, or null.');
    const value: unknown =
      isObject(given) && typeof given.toJSON === 'function' ? (given.toJSON as () => unknown)() : given;
    if (value === undefined || value === null || typeof value === 'boolean') return value;
    if (typeof value === 'string') return text(value);
    if (typeof value === 'number')
      return Number.isFinite(value) ? value || 0 : refuse(`has ${value}`, 'Give a finite number, or null.');
    if (!isObject(value)) return refuse(`has a ${typeof value}`, 'Give it as text, or leave it out.');
    if (value instanceof Map || value instanceof Set || value instanceof Promise) {
      refuse(`has a ${value.constructor.name}, which would be stored empty,`, 'Give an array or a plain object.');
    }
    if (isBoxedPrimitive(value)) return convert(value.valueOf());
    const tag = Object.prototype.toString.call(value).slice(8, -1);
    if (
      value instanceof Error ||
      tag === 'Error' ||
      (tag !== 'Object' && tag !== 'Array' && !isTypedArray(value) && Object.keys(value).length === 0)
    ) {
      refuse(
        `has ${/^[AEIO]/.test(tag) ? 'an' : 'a'} ${tag}, whose content JSON would lose,`,
        'Give it as text or as a plain object.',
      );
    }
    if (ancestors.includes(value)) refuse('contains itself', 'Remove the cycle.');
    if (ancestors.length >= limits.depth) refuse(`is nested more than ${limits.depth} levels deep`, 'Flatten it.');

    ancestors.push(value);
    const member = (key: string, inner: unknown): Json | undefined => {
      path.push(key);
      const converted = convert(inner);
      path.pop();
      return converted;
    };
    const result = Array.isArray(value)
      ? Array.from(value, (inner, index) => member(String(index), inner) ?? null)
      : Object.fromEntries(
          Object.keys(value)
            .map((key) => [text(key), member(key, value[key])] as const)
            .filter(([, inner]) => inner !== undefined),
        );
    ancestors.pop();
    return result as Json;
  };
  return convert(root) ?? null;
}
