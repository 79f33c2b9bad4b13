import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { SubjectChangedColumnsComputer } from 'typeorm/persistence/SubjectChangedColumnsComputer.js';
import type { Column } from '../schema/column';
import { isNil, isObject, remember } from '../support/collections';
import { shared } from '../support/process-state';
import { wrap } from '../typeorm/wrap';
import { same } from '../values/compare';
import type { Encoded } from '../values/encoded';
import { leftAlone, siblingsOf, type Subject } from '../writes/statements/save-subject';
import { richColumns } from './conversion';

const splits = shared('column-splits', () => new WeakMap<EntityMetadata, { rich: Column[]; plain: object }>());

/** Replaces a stand-in, such as text for a DateTime, by the value that it stands for. */
export function settleShorthand(column: Column, entity: ObjectLiteral, row?: ObjectLiteral): void {
  if (!column.converter?.isShorthand || column.metadata.referencedColumn) return;
  const value: unknown = column.metadata.getEntityValue(entity);
  if (isNil(value) || typeof value === 'function' || !column.converter.isShorthand(value)) return;
  column.metadata.setEntityValue(entity, column.inflate(column.predict(column.deflate(value, row)), { row }));
}

function isChanged(subject: Subject, column: Column, value: unknown): boolean {
  if (typeof value === 'function') return true;
  const { databaseEntity } = subject;
  const loaded: unknown = databaseEntity && column.metadata.getEntityValue(databaseEntity);
  if (column.converter?.unchanged) return loaded === undefined || !column.converter.unchanged(value, loaded);
  const encode = (given: unknown, row: ObjectLiteral | undefined): Encoded =>
    column.predict(column.deflate(given, row));
  // Deflating comes first in any case: it refuses a bad value before anything is written.
  const encoded = encode(value, siblingsOf(subject, column));
  return loaded === undefined || !same(encoded, encode(loaded, column.holderIn(databaseEntity ?? {})));
}

function diffRichColumn(subject: Subject, entity: ObjectLiteral, column: Column): void {
  const metadata = column.aliases.find((alias) => subject.metadata.columns.includes(alias)) ?? column.metadata;
  const earlier = subject.changeMaps.findIndex((change) => change.column === metadata);
  if (earlier >= 0) subject.changeMaps.splice(earlier, 1);
  if (
    metadata.propertyName === metadata.relationMetadata?.propertyName &&
    isObject(metadata.relationMetadata.getEntityValue(entity))
  )
    return;

  // A file's description is never the caller's to change. What an entity holds of it may be stale.
  if (column.describes) {
    const file: unknown = column.describes.metadata.getEntityValue(entity);
    if (file === null || (file === undefined && !subject.databaseEntity && column.holderIn(entity)))
      metadata.setEntityValue(entity, null);
    return;
  }
  const holder = column.holderIn(entity);
  const held = holder && leftAlone.get(holder)?.get(metadata.propertyName);
  if (!holder || held?.(holder[metadata.propertyName])) return;
  settleShorthand(column, entity, siblingsOf(subject, column));
  const value: unknown = metadata.getEntityValue(entity);
  if (value === undefined || !isChanged(subject, column, value)) return;
  if (!subject.diffColumns.includes(metadata)) subject.diffColumns.push(metadata);
  subject.changeMaps.push({ column: metadata, value });
}

/** Makes `save()` compare rich columns in their stored form. TypeORM goes on comparing the others. */
export function wrapSaveDiff(): void {
  type Compute = (this: unknown, subject: Subject) => void;
  wrap(SubjectChangedColumnsComputer.prototype, 'computeDiffColumns', function (compute: Compute, subject) {
    const { metadata, entity } = subject;
    const { rich, plain } = remember(splits, metadata, () => ({
      rich: metadata.columns.flatMap((column) => (column.isVirtual ? [] : (richColumns.get(column) ?? []))),
      plain: { columns: metadata.columns.filter((column) => !richColumns.has(column)) },
    }));
    if (rich.length === 0 || !entity) return compute.call(this, subject);
    // Rich columns go first, because a `deflate` may set a sibling.
    for (const column of rich) diffRichColumn(subject, entity, column);
    compute.call(this, { ...subject, metadata: plain as EntityMetadata });
  });
}
