declare module 'class-transformer/cjs/storage' {
  export { defaultMetadataStorage } from 'class-transformer/types/storage';
}

declare module 'class-transformer/cjs/TransformOperationExecutor' {
  import type { ClassTransformOptions, TransformationType } from 'class-transformer';
  import type { TransformOperationExecutor as Published } from 'class-transformer/types/TransformOperationExecutor';

  /** With two of the methods that its own declaration keeps private. */
  export class TransformOperationExecutor {
    constructor(type: TransformationType, options: ClassTransformOptions);
    transform(...args: Parameters<Published['transform']>): unknown;
    getKeys(type: unknown, object: object, isMap: boolean): string[];
    applyCustomTransformations(
      value: unknown,
      type: unknown,
      key: string,
      object: object,
      direction: TransformationType,
    ): unknown;
  }
}
