import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { Column } from '../../schema/column';
import { withFallback } from '../../support/collections';
import { shared } from '../../support/process-state';
import type { ColumnMetadata, RelationMetadata } from '../../typeorm/internals';

/** One entity within a `save()` or `remove()`. */
export interface Subject {
  metadata: EntityMetadata;
  entity?: ObjectLiteral;
  databaseEntity?: ObjectLiteral;
  databaseEntityLoaded?: boolean;
  identifier?: ObjectLiteral;
  generatedMap?: ObjectLiteral;
  insertedValueSet?: ObjectLiteral;
  changeMaps: { column?: ColumnMetadata; relation?: RelationMetadata; value: unknown }[];
  diffColumns: ColumnMetadata[];
}

/** What TypeORM has found that one `save()` must do. */
export type SubjectLists = Record<`${'insert' | 'update' | 'remove' | 'softRemove' | 'recover'}Subjects`, Subject[]>;

/** The subject that each set of values in a statement of `save()` was taken from. */
export type Subjects = ReadonlyMap<ObjectLiteral, Subject>;

/** The siblings of a saved column. Those that a partial entity lacks are read from the stored row. */
export function siblingsOf(subject: Subject, column: Column): ObjectLiteral | undefined {
  const own = subject.entity && column.holderIn(subject.entity);
  const stored = subject.databaseEntity && column.holderIn(subject.databaseEntity);
  return own && column.converter?.deflatesWithRow ? withFallback(own, stored) : own;
}

/**
 * The value that a statement gives a column, and its siblings. A rich value is read from the saved entity, because
 * the copy that `OrmUtils.mergeDeep` (0.3.20 to 1.1) makes of it loses keys such as `__proto__`.
 */
export function givenValue(
  values: ObjectLiteral,
  subject: Subject | undefined,
  column: Column,
  metadata = column.metadata,
): [unknown, ObjectLiteral | undefined] {
  const value: unknown = metadata.getEntityValue(values);
  if (!column.converter) return [value, undefined];

  if (value === undefined || !subject?.entity || metadata.referencedColumn) return [value, column.holderIn(values)];
  return [metadata.getEntityValue(subject.entity), siblingsOf(subject, column)];
}

/** Values that `save()` leaves alone for as long as their property holds them unchanged: by holder and property. */
export const leftAlone = shared('leftAlone', () => new WeakMap<object, Map<string, (current: unknown) => boolean>>());

/** The key that an entity had before `remove()` blanked it. */
export const removedKeys = shared('removed-keys', () => new WeakMap<object, ObjectLiteral>());
