import { Transform, TransformationType } from 'class-transformer';
import { defaultMetadataStorage } from 'class-transformer/cjs/storage';
import type { EntityMetadata } from 'typeorm';
import type { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import { lineage } from './declarations';

/** Whether class-transformer leaves a property of `type` out of what it writes. */
export function isExcluded(type: unknown, property: string): boolean {
  if (typeof type !== 'function') return false;
  const storage = defaultMetadataStorage;
  const kind = TransformationType.CLASS_TO_PLAIN;
  if (storage.getExcludedProperties(type, kind).includes(property)) return true;
  const excludesAll = lineage(type).some((ancestor) => storage.getStrategy(ancestor as typeof type) === 'excludeAll');
  return excludesAll && !storage.getExposedProperties(type, kind).includes(property);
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

/**
 * Makes class-transformer, and so NestJS's `ClassSerializerInterceptor`, write a column's value as `JSON.stringify`
 * would. Left alone, version 0.5 ignores `toJSON` and lists the object's internals. A property's own `@Transform` wins.
 */
export function serializeAsJson({ target, propertyName, isVirtual }: ColumnMetadata): void {
  if (typeof target !== 'function' || isVirtual) return;
  if (defaultMetadataStorage.findTransformMetadatas(target, propertyName, TransformationType.CLASS_TO_PLAIN).length > 0)
    return;
  const toJson = ({ value }: { value?: { toJSON?(): unknown } | null }): unknown =>
    value?.toJSON ? value.toJSON() : value;
  Transform(toJson, { toPlainOnly: true })(target.prototype as object, propertyName);
}
