import type { EntityMetadata, ObjectLiteral, ValueTransformer } from 'typeorm';
import type { Column } from '../schema/column';
import type { Schema } from '../schema/schema';
import type { Table, StoredRow } from '../schema/table';
import { isObject, isNil } from '../support/collections';
import { brand, shared } from '../support/process-state';
import type { ColumnMetadata } from '../typeorm/internals';
import { guardedTransformer } from '../typeorm/transformers';
import { replace } from '../typeorm/wrap';
import { valueOf } from '../schema/inflate';
import type { Write } from '../writes/core/write';
import type { Subjects } from '../writes/statements/save-subject';

/** A value that is ready for its property, and that hydration must pass through. */
export class Hydrated {
  constructor(readonly value: unknown) {}
}
brand(Hydrated, 'Hydrated');

/** The rich column behind TypeORM's metadata. */
export const richColumns = shared('rich-columns', () => new WeakMap<ColumnMetadata, Column>());

/** Routes TypeORM's own reads, writes and conditions on rich columns through their converters. */
export function bindConverters(schema: Schema): void {
  const columns = schema.tables.flatMap((table) => table.converted);
  for (const column of columns) {
    const transformer = guardedTransformer({
      to: (value) => column.param(column.deflate(value)),
      from: (raw) => (raw instanceof Hydrated ? raw.value : column.load(raw)),
    });
    for (const metadata of column.aliases) {
      richColumns.set(metadata, column);
      metadata.transformer = transformer;
    }
  }
  if (columns.length === 0) return;
  type Prepare = (this: unknown, value: unknown, column: ColumnMetadata) => unknown;
  const { driver } = schema.dataSource;
  const through =
    (direction: 'to' | 'from') =>
    (prepare: Prepare): Prepare =>
      function (value, column) {
        // This runs for every value of every entity.
        if (column.transformer === undefined || !richColumns.has(column)) return prepare.call(this, value, column);
        return (column.transformer as ValueTransformer)[direction](value) as unknown;
      };
  replace(driver, 'preparePersistentValue', through('to'));
  replace(driver, 'prepareHydratedValue', through('from'));
}

/** Shows a write's values to their converters before anything is awaited. */
export function receiveValues(table: Table, values: ObjectLiteral): void {
  for (const column of table.converted) {
    const value: unknown = column.converter?.receive && column.metadata.getEntityValue(values);
    if (isObject(value)) column.converter?.receive?.(value);
  }
}

const richByEntity = shared('rich-by-entity', () => new WeakMap<EntityMetadata, Column[]>());

export function richColumnsOf(metadata: EntityMetadata): Column[] {
  return richByEntity.get(metadata) ?? findRichColumns(metadata);
}

function findRichColumns(metadata: EntityMetadata): Column[] {
  const columns = metadata.columns
    .flatMap((column) => (column.isVirtual ? [] : (richColumns.get(column) ?? [])))
    .sort((a, b) => Number(!!a.converter?.inflatesWithRow) - Number(!!b.converter?.inflatesWithRow));
  richByEntity.set(metadata, columns);
  return columns;
}

interface Reloaded {
  maps: ObjectLiteral[];
  entities: ObjectLiteral[];
  returned: readonly StoredRow[];
  subjects?: Subjects;
}

/**
 * Inflates the rich values that TypeORM read back after a statement, exactly once. Left alone,
 * TypeORM (0.3.20 to 1.1) hydrates them never, once or twice, depending on the database and the call.
 */
export function inflateReloaded(write: Write, table: Table, { maps, entities, returned, subjects }: Reloaded): void {
  maps.forEach((map, index) => {
    const entity = entities[index] ?? {};
    for (const column of table.converted) {
      const raw: unknown = column.metadata.getEntityValue(map);
      if (isNil(raw) || column.metadata.isVirtual) continue;
      const storedRow = returned[index];
      const row = { ...column.holderIn(subjects?.get(entity)?.entity ?? {}), ...column.holderIn(entity) };
      const value = storedRow ? valueOf(table, column, storedRow.values) : column.load(raw, { row });
      column.metadata.setEntityValue(entity, value);
      column.metadata.setEntityValue(map, write.saving ? new Hydrated(value) : value);
    }
  });
}
