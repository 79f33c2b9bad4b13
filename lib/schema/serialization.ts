import { Transform, TransformationType } from 'class-transformer';
import { defaultMetadataStorage } from 'class-transformer/cjs/storage';
import type { ColumnMetadata } from '../typeorm/internals';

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
