import { TransformationType } from 'class-transformer';
import { DateTime } from 'luxon';
import { Executor } from '../schema/class-transformer-internals';
import { isObject } from '../support/collections';
import { symbolOf } from '../support/process-state';
import { replace } from '../typeorm/wrap';

const FILE = symbolOf('StoredFile');

/**
 * Makes class-transformer, and so NestJS's `ClassSerializerInterceptor`, write a `DateTime` or a file as `JSON.stringify`
 * would, in any object. Left alone, version 0.5 ignores `toJSON` and lists their internals. A `@Transform` still comes first.
 */
export function wrapSerialization(): void {
  type Transform = (
    this: { transformationType: TransformationType },
    source: unknown,
    value: unknown,
    ...rest: unknown[]
  ) => unknown;
  replace<Transform>(
    Executor.prototype,
    'transform',
    (transform) =>
      function (source, value, ...rest) {
        const isValue =
          isObject(value) && (FILE in value || (DateTime.isDateTime(value) && typeof value.toJSON === 'function'));
        // `@Type(() => String)` and its like convert the value themselves.
        if (!isValue || [String, Number, Boolean, Date].some((type) => type === rest[0]))
          return transform.call(this, source, value, ...rest);
        return this.transformationType === TransformationType.CLASS_TO_PLAIN
          ? (value as { toJSON(): unknown }).toJSON()
          : value;
      },
  );
}
