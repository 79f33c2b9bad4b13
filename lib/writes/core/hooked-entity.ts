import { inspect } from 'node:util';
import type { ObjectLiteral } from 'typeorm';
import { RowkitError } from '../../errors';
import type { Column } from '../../schema/column';
import { getPath, isObject } from '../../support/collections';
import { readRelation } from '../../typeorm/internals';

interface Reading {
  value: unknown;
  /** Shows an edit in place. */
  print: string | undefined;
}

function printOf(column: Column, value: unknown, entity: ObjectLiteral): string | undefined {
  if (!isObject(value) || column.isExternal) return undefined;
  if (!column.converter) return inspect(value, { depth: null, maxArrayLength: null, maxStringLength: null });
  const holder = column.holderIn(entity);
  return JSON.stringify(column.predict(column.deflate(value, holder && (Object.create(holder) as ObjectLiteral))));
}

/** The places on an entity that can set a column: its relation, which wins, and its own property. */
function readingsOf(column: Column, entity: ObjectLiteral): Reading[] {
  const { relationMetadata: relation, referencedColumn, isVirtual } = column.metadata;
  const values: unknown[] = isVirtual ? [] : [getPath(entity, column.steps)];
  if (relation && referencedColumn) {
    const related = readRelation(relation, entity);
    values.unshift(isObject(related) ? referencedColumn.getEntityValue(related) : related);
  }
  return values.map((value) => ({ value, print: printOf(column, value, entity) }));
}

/** Notes an entity's columns. The result tells which of them have been assigned or edited since, and to what. */
export function watchEntity(entity: ObjectLiteral, columns: readonly Column[]): () => Map<Column, unknown> {
  const noted = columns.map((column) => readingsOf(column, entity));
  const related = ({ metadata }: Column): unknown =>
    metadata.relationMetadata && readRelation(metadata.relationMetadata, entity);
  const relatedBefore = columns.map(related);
  return () => {
    const assigned = new Map<Column, unknown>();
    columns.forEach((column, index) => {
      const readings = readingsOf(column, entity);
      if (isObject(related(column)) && related(column) !== relatedBefore[index] && readings[0]?.value === undefined) {
        throw new RowkitError(
          'INVALID_VALUE',
          column.place,
          'A hook assigned a related entity that has no key yet. Save it through context.manager first.',
        );
      }
      const changed = readings.find(({ value, print }, place) => {
        const earlier = noted[index]?.[place];
        const unchanged = print === undefined ? Object.is(value, earlier?.value) : print === earlier?.print;
        return value !== undefined && !unchanged;
      });
      if (changed) assigned.set(column, changed.value);
    });
    return assigned;
  };
}

function hasAccessor(object: object | null, name: string): boolean {
  if (!object) return false;
  const own = Object.getOwnPropertyDescriptor(object, name);
  return own ? !('value' in own) : hasAccessor(Object.getPrototypeOf(object) as object | null, name);
}

/**
 * Shows hooks the locked row's values on a saved entity that lacks them or is out of date. Returns the function that
 * takes back those which no hook has changed, so that the caller's object gains nothing that it was not loaded with.
 */
export function fillEntity(
  entity: ObjectLiteral,
  columns: readonly Column[],
  stored: (column: Column) => unknown,
): (keep: (column: Column) => boolean) => void {
  const filled = columns.flatMap((column) => {
    const [holder, name] = [column.holderIn(entity), column.metadata.propertyName];
    if (!holder || column.metadata.isVirtual || isObject(holder[name]) || hasAccessor(holder, name)) return [];
    const [own, value] = [Object.getOwnPropertyDescriptor(holder, name), stored(column)];
    if (Object.is(holder[name], value)) return [];
    holder[name] = value;
    return [{ column, holder, name, own, value }];
  });
  return (keep) => {
    for (const { column, holder, name, own, value } of filled) {
      if (keep(column) || !Object.is(holder[name], value)) continue;
      if (own) Object.defineProperty(holder, name, own);
      else Reflect.deleteProperty(holder, name);
    }
  };
}
