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
export function lendValues(
  entity: ObjectLiteral,
  columns: readonly Column[],
  stored: (column: Column) => unknown,
): (keep: (column: Column) => boolean) => void {
  const loans = columns.flatMap((column) => {
    const [holder, name] = [column.holderIn(entity), column.metadata.propertyName];
    if (!holder || column.metadata.isVirtual || isObject(holder[name]) || hasAccessor(holder, name)) return [];
    const [own, lent] = [Object.getOwnPropertyDescriptor(holder, name), stored(column)];
    if (Object.is(holder[name], lent)) return [];
    holder[name] = lent;
    return [{ column, holder, name, own, lent }];
  });
  return (keep) => {
    for (const { column, holder, name, own, lent } of loans) {
      if (keep(column) || !Object.is(holder[name], lent)) continue;
      if (own) Object.defineProperty(holder, name, own);
      else Reflect.deleteProperty(holder, name);
    }
  };
}
