import type { ObjectLiteral } from 'typeorm';
import type { Transaction } from '../connection/transaction';
import { getPath, setPath } from '../support/collections';
import { readRelation } from '../typeorm/internals';
import { isKnown, type Encoded, type Values } from '../values/encoded';
import type { Column } from './column';
import type { Table } from './table';

function inflateRelation(target: ObjectLiteral, column: Column, encoded: Encoded): void {
  const { relationMetadata: relation, referencedColumn } = column.metadata;
  if (!relation || !referencedColumn) return;
  const steps = relation.propertyPath.split('.');
  if (encoded === null) return setPath(target, steps, null);
  const related = { ...(readRelation(relation, target) as object | null | undefined) };
  setPath(related, referencedColumn.propertyPath.split('.'), column.referenced.inflate(encoded));
  setPath(target, steps, related);
}

/** Sets the inflated form of every known value of `columns` on `target`, a plain object or an entity. */
export function inflateInto<T extends ObjectLiteral>(
  target: T,
  table: Table,
  values: Values,
  columns: readonly Column[],
  transaction?: Transaction,
): T {
  const plain = Object.getPrototypeOf(target) === Object.prototype;
  const describeRow = (): string => table.describe(values);
  const rich = table.converted.filter((column) => columns.includes(column));
  for (const column of [...columns.filter(({ converter }) => !converter), ...rich]) {
    const encoded = values[column.path];
    if (!isKnown(encoded)) continue;
    const { isVirtual, embeddedMetadata } = column.metadata;
    for (const embedded of embeddedMetadata?.embeddedMetadataTree ?? []) {
      const steps = embedded.propertyPath.split('.');
      if (!getPath(target, steps)) setPath(target, steps, plain ? {} : embedded.create());
    }
    if (isVirtual) inflateRelation(target, column, encoded);
    else
      setPath(
        target,
        column.steps,
        column.inflate(encoded, { row: column.holderIn(target), describeRow, transaction }),
      );
  }
  return target;
}

/** The row as a plain object that `repository.create` accepts. */
export function stateOf(table: Table, values: Values, transaction?: Transaction): ObjectLiteral {
  return inflateInto({}, table, values, table.classOf(values).columns, transaction);
}

/**
 * The row as an instance of its real class. Its lazy relations load as usual, except those in `changed`, which the
 * table does not hold yet.
 */
export function entityOf(
  table: Table,
  values: Values,
  transaction?: Transaction,
  changed: readonly Column[] = [],
): ObjectLiteral {
  const { metadata, columns } = table.classOf(values);
  const entity = metadata.create(transaction?.runner, { fromDeserializer: true }) as ObjectLiteral;
  const isEager = (column: Column): boolean =>
    !column.metadata.isVirtual || !column.metadata.relationMetadata?.isLazy || changed.includes(column);
  return inflateInto(entity, table, values, columns.filter(isEager), transaction);
}

/** One column's inflated value, made with its siblings at hand where it needs them. */
export function valueOf(table: Table, column: Column, values: Values, transaction?: Transaction): unknown {
  const encoded = values[column.path];
  if (!isKnown(encoded)) return undefined;
  if (column.metadata.isVirtual) return column.referenced.inflate(encoded);
  if (column.converter?.inflatesWithRow) return getPath(stateOf(table, values, transaction), column.steps);
  return column.inflate(encoded, { transaction, describeRow: () => table.describe(values) });
}
