import type { ObjectLiteral } from 'typeorm';
import { RowkitError, show } from '../../errors';
import type { Reader } from '../../rows/reader';
import { scanKeys } from '../../rows/scan';
import type { Column } from '../../schema/column';
import type { Image, Table } from '../../schema/table';
import { isNil, isObject, isPlainObject } from '../../support/collections';
import type { Encoded } from '../../values/encoded';
import { isHashed } from '../../values/row-id';
import { removedKeys } from '../../writes/statements/save-subject';

function keyFromParts(table: Table, parts: readonly Encoded[]): Image {
  return table.imageOf(Object.fromEntries(table.keys.map(({ path }, index) => [path, parts[index] ?? null])));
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

function encodePart(column: Column, part: unknown): Encoded | undefined {
  if (isNil(part) || typeof part === 'function') return undefined;
  const stored = column.referenced.deflate(part);
  if (['integer', 'bigint'].includes(column.kind) && !/^\s*[+-]?\d+\s*$/.test(String(stored))) return undefined;
  if (['text', 'uuid'].includes(column.kind) && isObject(stored)) return undefined;
  return column.predict(stored);
}

/** The key that a caller means by an entity, a key, or an object of key properties. */
export function keyOf(table: Table, row: unknown): Image {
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

/** The key behind an event's `rowId`. A digest can only be traced through a row that still exists. */
export async function findKey(reader: Reader, table: Table, rowId: string): Promise<Image | undefined> {
  const [first] = table.keys;
  if (isHashed(rowId)) {
    for await (const keys of scanKeys((work) => work(reader), table, 1000)) {
      const found = keys.find((key) => key.rowId === rowId);
      if (found) return found;
    }
    return undefined;
  }
  if (table.keys.length > 1) return keyFromParts(table, parseList(rowId) ?? []);
  const isText = !first || !['integer', 'float', 'boolean'].includes(first.kind);
  return keyFromParts(table, isText ? [rowId] : (parseList(`[${rowId}]`) ?? [rowId]));
}
