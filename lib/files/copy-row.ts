import { isDeepStrictEqual } from 'node:util';
import type { DataSource, DeepPartial, EntityManager, EntityMetadata, EntityTarget, ObjectLiteral } from 'typeorm';
import type { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import { RowkitError, show } from '../errors';
import { isObject, isPlainObject } from '../support/collections';
import { checkOptions } from '../support/options';
import { dataSourceOf } from '../typeorm/internals';
import { managerOf } from '../writes/core/session';
import { StoredFile } from './stored-file';

function isOwnToRow({
  isGenerated,
  isCreateDate,
  isUpdateDate,
  isDeleteDate,
  isVersion,
  isVirtualProperty,
  asExpression,
}: ColumnMetadata): boolean {
  return (
    isGenerated ||
    isCreateDate ||
    isUpdateDate ||
    isDeleteDate ||
    isVersion ||
    isVirtualProperty ||
    asExpression !== undefined
  );
}

function isJson(value: unknown): boolean {
  return isPlainObject(value) || Array.isArray(value);
}

/** The whole stored row: the columns that are not selected by default too, and its many-to-ones as keys. */
function load(manager: EntityManager, metadata: EntityMetadata, key: ObjectLiteral): Promise<ObjectLiteral | null> {
  return manager
    .createQueryBuilder(metadata.target, 'original')
    .addSelect(
      metadata.columns
        .filter(({ isSelect, isVirtualProperty }) => !isSelect && !isVirtualProperty)
        .map(({ propertyPath }) => `original.${propertyPath}`),
    )
    .loadAllRelationIds({
      relations: metadata.relationsWithJoinColumns.map(({ propertyPath }) => propertyPath),
      disableMixedMap: true,
    })
    .withDeleted()
    .cache(false)
    .whereInIds(key)
    .getOne();
}

/**
 * Saves a copy of a row, with its own files and its own history. Properties that `entity` was loaded without are taken
 * from the stored row.
 *
 * ```ts
 * await copyRow(manager, product, { name: 'Kettle II' }); // Product { id: 2, name: 'Kettle II', price: 30 }
 * ```
 *
 * Children and many-to-many links are not copied. Name an `EntitySchema` that has no class in `options.target`.
 */
export async function copyRow<T extends ObjectLiteral>(
  source: EntityManager | DataSource,
  entity: T,
  overrides: DeepPartial<T> | object = {},
  options: { target?: EntityTarget<T> } = {},
): Promise<T> {
  checkOptions(options, 'copyRow', ['target']);
  const manager = managerOf(source);
  const target = isObject(entity) ? (options.target ?? entity.constructor) : undefined;
  if (!target || !dataSourceOf(manager).hasMetadata(target)) {
    throw new RowkitError(
      'INVALID_ARGUMENT',
      {},
      `${show(entity)} is not an entity of this DataSource. Give an instance of an entity class, or name its target in the options.`,
    );
  }
  const metadata = dataSourceOf(manager).getMetadata(target);
  const place = { entity: metadata.name };
  const key = metadata.getEntityIdMap(entity);
  const stored = key && (await load(manager, metadata, key));
  if (!stored) throw new RowkitError('ROW_NOT_FOUND', place, 'The row to copy is not in the database. Save it first.');

  const copy = metadata.create() as ObjectLiteral;
  const isMapped = (name: string): boolean =>
    [...metadata.columns, ...metadata.relations].some(({ propertyPath }) => propertyPath.split('.')[0] === name);
  for (const [name, value] of [...Object.entries(entity), ...Object.entries(overrides)])
    if (!isMapped(name) && !name.startsWith('__')) copy[name] = value as unknown;
  for (const origin of [stored, entity, overrides]) {
    for (const column of metadata.nonVirtualColumns.filter((each) => origin === overrides || !isOwnToRow(each))) {
      const value: unknown = column.getEntityValue(origin);
      if (value === undefined) continue;
      // The copy gets JSON of its own, where the stored row has the same.
      if (isJson(value) && isDeepStrictEqual(value, column.getEntityValue(copy))) continue;
      // The stored row's file has its info, which a partly loaded entity's may lack.
      const loaded: unknown = column.getEntityValue(copy);
      if (origin === entity && value instanceof StoredFile && loaded instanceof StoredFile && value.key === loaded.key)
        continue;
      column.setEntityValue(copy, value);
      column.relationMetadata?.setEntityValue(copy, undefined);
    }
    for (const relation of origin === overrides ? metadata.relations : metadata.relationsWithJoinColumns) {
      const value: unknown = relation.getEntityValue(origin);
      if (value !== undefined) relation.setEntityValue(copy, value);
    }
  }

  const copyKey = metadata.getEntityIdMap(copy);
  if (copyKey && (await load(manager, metadata, copyKey))) {
    throw new RowkitError(
      'INVALID_KEY',
      place,
      `A row with the key ${show(copyKey)} exists. Give the copy a key of its own in the overrides.`,
    );
  }
  return manager.save(metadata.target, copy) as Promise<T>;
}
