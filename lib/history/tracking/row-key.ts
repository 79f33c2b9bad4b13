import { isDate } from 'node:util/types';
import type { ObjectLiteral } from 'typeorm';
import { RowkitError, show } from '../../errors';
import type { Column } from '../../schema/column';
import { fitToColumn } from '../../schema/retyping';
import type { StoredRow, Table } from '../../schema/table';
import { isNil, isObject, isPlainObject } from '../../support/collections';
import { parseTime } from '../../support/time';
import { decimalText, trimZeros } from '../../values/decimal';
import { portableOf, type Encoded } from '../../values/encoded';
import type { Kind } from '../../values/kinds';
import { removedKeys } from '../../writes/statements/save-subject';
import { UNSTORABLE_TEXT } from '../../values/packing';
import { canonicalUuid } from '../../values/uuid';

export function keyFromParts(table: Table, parts: readonly Encoded[]): StoredRow {
  return table.storedRowOf(Object.fromEntries(table.keys.map(({ path }, index) => [path, parts[index] ?? null])));
}

function parseList(text: string): Encoded[] | undefined {
  try {
    const list: unknown = JSON.parse(text);
    return Array.isArray(list) ? (list as Encoded[]) : undefined;
  } catch {
    return undefined;
  }
}

function givenParts(table: Table, row: unknown): unknown[] {
  if (Array.isArray(row)) return row;
  const isEntity = table.classes.some(
    ({ metadata: { target } }) => typeof target === 'function' && row instanceof target,
  );
  if (!isObject(row) || !(isEntity || isPlainObject(row) || table.keys.some(({ steps }) => (steps[0] ?? '') in row))) {
    return (table.keys.length > 1 && typeof row === 'string' && parseList(row)) || [row];
  }
  const partsOf = (object: ObjectLiteral): unknown[] =>
    table.keys.map(({ path, metadata }): unknown => metadata.getEntityValue(object) ?? object[path]);
  const parts = partsOf(row);
  const removed = removedKeys.get(row);
  return removed && parts.some(isNil) ? partsOf(removed) : parts;
}

const FORMS: Partial<Record<Kind, RegExp>> = {
  integer: /^[+-]?\d+$/,
  bigint: /^[+-]?\d+$/,
  decimal: /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i,
  float: /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i,
  boolean: /^(true|false|1|0)$/i,
};

/** A time with more digits than a Date has, as a row id or `verify` gives it. */
function preciseTime(column: Column, part: unknown): Encoded | undefined {
  const isPrecise = column.kind === 'instant' && typeof part === 'string' && /:\d\d\.\d{3}\d*[1-9]/.test(part);
  return isPrecise
    ? fitToColumn(column, column.exact.type === 'timestamp' ? part.trim().replace(/Z$/, '') : part.trim())
    : undefined;
}

/** Whether a stored form is one that the column's type can have. */
export function isValueFor({ kind, codec, metadata, converter }: Column, stored: unknown): boolean {
  if (metadata.isArray) return Array.isArray(stored);
  const text = isObject(stored) && !isDate(stored) ? '' : String(stored).trim();
  if ((kind === 'instant' || kind === 'date') && !codec.holdsTime)
    return isDate(stored) ? !Number.isNaN(stored.getTime()) : !!parseTime(text);
  return FORMS[kind]?.test(text) ?? (!['text', 'uuid'].includes(kind) || !isObject(stored) || !!converter);
}

function encodePart(column: Column, part: unknown): Encoded | undefined {
  if (isNil(part) || typeof part === 'function') return undefined;
  const { kind } = column;
  const precise = preciseTime(column, part);
  if (precise) return precise;
  const stored = column.referenced.deflate(part);
  const text = String(stored).trim();
  if (FORMS[kind]?.test(text) === false || (['text', 'uuid'].includes(kind) && isObject(stored))) return undefined;
  if (kind === 'boolean') return /^(true|1)$/i.test(text);
  if ((kind === 'integer' || kind === 'bigint') && !Number.isSafeInteger(Number(text))) {
    // Such a number may have been rounded to another row's key.
    return typeof stored === 'number' ? undefined : column.exact.reread(String(BigInt(text)));
  }
  if ((kind === 'instant' || kind === 'date') && !column.codec.holdsTime) {
    if (isDate(stored) ? Number.isNaN(stored.getTime()) : !parseTime(text)) return undefined;
  }
  const shown = column.predict(stored);
  const digits = (value: unknown): string => trimZeros(decimalText(value, undefined, false));
  return kind === 'decimal' && digits(shown) !== digits(text) ? undefined : shown;
}

/** The key that a caller means by an entity, a key, or an object of key properties. */
export function keyOf(table: Table, row: unknown): StoredRow {
  const given = givenParts(table, row);
  const parts = table.keys.map((column, index) => encodePart(column, given[index]));
  if (given.length === parts.length && parts.every((part) => part !== undefined)) return keyFromParts(table, parts);
  const names = table.keys.map(({ path }) => path).join(', ');
  throw new RowkitError(
    'INVALID_KEY',
    { entity: table.name },
    `${show(row)} does not identify a row. Give a saved entity, or its key (${names}).`,
  );
}

/** The key that a row id spells out. It is exact unless it holds a time. */
export function parseRowId(table: Table, rowId: string): StoredRow {
  const [first] = table.keys;
  const isText = !first || !['integer', 'float', 'boolean'].includes(first.kind);
  const parts =
    table.keys.length > 1 ? (parseList(rowId) ?? []) : isText ? [rowId] : (parseList(`[${rowId}]`) ?? [rowId]);
  const exact = table.keys.map((column, index) => {
    const part =
      table.keys.length > 1
        ? parts[index]
        : Number.isSafeInteger(parts[0]) || column.kind !== 'integer'
          ? parts[0]
          : rowId;
    return (
      (column.kind === 'integer' && typeof part === 'string' ? column.exact.reread(part) : preciseTime(column, part)) ??
      part ??
      null
    );
  });
  return { ...keyFromParts(table, exact), rowId };
}

/** Whether a database would compare the column with this value, and not fail on it. */
function isInRange({ kind, metadata }: Column, value: Encoded | undefined): boolean {
  const part = portableOf(value);
  if (kind === 'uuid') return typeof part === 'string' && !!canonicalUuid(part);
  if (kind === 'text') return typeof part === 'string' && !UNSTORABLE_TEXT.test(part);
  if (kind !== 'integer' && kind !== 'bigint') return false;
  const bits = kind === 'bigint' || metadata.unsigned ? 63 : /^(smallint|int2)$/.test(String(metadata.type)) ? 15 : 31;
  return /^-?\d+$/.test(JSON.stringify(part).replaceAll('"', '')) && Math.abs(Number(part)) < 2 ** bits;
}

/** The key that any text spells out, if it is the row id of a key of numbers, UUIDs or text. */
export function keyFromRowId(table: Table, text: string): StoredRow | undefined {
  if (table.keys.length === 1 && table.keys[0]?.kind === 'integer' && !/^-?\d{1,15}$/.test(text)) return undefined;
  const { values } = parseRowId(table, text);
  const key = table.keys.every((column) => isInRange(column, values[column.path]))
    ? table.storedRowOf(values)
    : undefined;
  return key?.rowId === text ? key : undefined;
}

/** A key as a person types it: a single one as it is, a composite one as a JSON array or object, or with commas. */
export function parseKey({ keys }: Table, text: string): string | object {
  if (keys.length === 1 || text.trim().startsWith('[')) return text;
  try {
    return text.trim().startsWith('{') ? (JSON.parse(text) as object) : text.split(',').map((part) => part.trim());
  } catch {
    return text;
  }
}
