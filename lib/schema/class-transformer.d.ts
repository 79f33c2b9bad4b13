declare module 'class-transformer/cjs/storage' {
  export { defaultMetadataStorage } from 'class-transformer/types/storage';
}

declare module 'class-transformer/cjs/TransformOperationExecutor' {
  export { TransformOperationExecutor } from 'class-transformer/types/TransformOperationExecutor';
}
