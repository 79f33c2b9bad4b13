import type { Feature } from '../schema/schema';
import { assertInternals } from '../typeorm/wrap';
import { bindConverters } from './conversion';
import { wrapStatements } from './statements';
import { wrapRunners } from './transactions';

/** Comes last, and patches what can be reached only through a DataSource: its driver and its columns' transformers. */
export const patchesFeature: Feature = {
  uses: () => false,

  attach(schema) {
    bindConverters(schema);
    wrapRunners(schema.dataSource);
    wrapStatements(schema.dataSource);
    assertInternals();
  },
};
