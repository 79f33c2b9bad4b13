import type { ObjectLiteral } from 'typeorm';
import type { Column } from '../../schema/column';
import { isObject } from '../../support/collections';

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
