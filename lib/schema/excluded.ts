import { TransformationType } from 'class-transformer';
import type { EntityMetadata } from 'typeorm';
import type { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import { decoratorStore } from './class-transformer-internals';
import { lineage } from './declarations';

/** Whether class-transformer leaves a property of `type` out of what it writes. */
export function isExcluded(type: unknown, property: string): boolean {
  if (typeof type !== 'function') return false;

  const kind = TransformationType.CLASS_TO_PLAIN;
  if (decoratorStore.getExcludedProperties(type, kind).includes(property)) return true;
  const excludesAll = lineage(type).some(
    (ancestor) => decoratorStore.getStrategy(ancestor as typeof type) === 'excludeAll',
  );
  return excludesAll && !decoratorStore.getExposedProperties(type, kind).includes(property);
}

/** The same for a column, by its property path: the path may lead through an excluded embedded or relation. */
export function isExcludedFrom(
  { target }: EntityMetadata,
  { embeddedMetadata, relationMetadata, propertyName, isVirtual }: ColumnMetadata,
): boolean {
  const embeddeds = embeddedMetadata?.embeddedMetadataTree ?? [];
  const names = [
    ...embeddeds.map((each) => each.propertyName),
    (isVirtual && relationMetadata?.propertyName) || propertyName,
  ];
  return names.some((name, index) => isExcluded(index === 0 ? target : embeddeds[index - 1]?.type, name));
}
