import { Exclude } from 'class-transformer';
import * as cjsExecutor from 'class-transformer/cjs/TransformOperationExecutor';
import * as cjsStorage from 'class-transformer/cjs/storage';

// class-transformer 0.5 exports neither its store of decorators nor its executor, and has them once in each build. Node
// loads `cjs`, and a bundler such as webpack may choose `esm5`, which Node cannot load.

function internals(): typeof cjsStorage & typeof cjsExecutor {
  class Probe {}
  Exclude()(Probe);
  if (cjsStorage.defaultMetadataStorage.getStrategy(Probe) === 'excludeAll') return { ...cjsStorage, ...cjsExecutor };
  /* eslint-disable @typescript-eslint/no-require-imports -- Only a bundle may reach these. */
  return {
    ...(require('class-transformer/esm5/storage') as typeof cjsStorage),
    ...(require('class-transformer/esm5/TransformOperationExecutor') as typeof cjsExecutor),
  };
  /* eslint-enable @typescript-eslint/no-require-imports */
}

const found = internals();
export const decoratorStore = found.defaultMetadataStorage;
export const Executor = found.TransformOperationExecutor;
