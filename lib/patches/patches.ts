// patches/ replaces the methods of TypeORM that the library must stand between. Its rule: for a DataSource without a
// decorated entity, TypeORM does just what it did. docs/contributing/patches.md lists each with its reason.
import type { Feature } from '../schema/schema';
import { assertInternals } from '../typeorm/wrap';
import { wrapBuilders } from './builders';
import { wrapConditions } from './conditions';
import { bindConverters } from './conversion';
import { wrapDirectWrites } from './direct';
import { correctDriver } from './drivers';
import { wrapFinds } from './finds';
import { wrapLoading } from './loading';
import { wrapMigrations } from './migrations';
import { watchForOtherCopies } from './other-copies';
import { wrapPersistence } from './save';
import { wrapSaveDiff } from './save-diff';
import { wrapSchemaChanges } from './schema-changes';
import { wrapSerialization } from './serialization';
import { wrapStartUp } from './start-up';
import { wrapStatements } from './statements';
import { wrapTransactions, wrapRunners } from './transactions';

export function patchTypeorm(): void {
  wrapStartUp();
  wrapMigrations();
  wrapSchemaChanges();
  wrapBuilders();
  wrapPersistence();
  wrapDirectWrites();
  wrapFinds();
  wrapTransactions();
  wrapSaveDiff();
  wrapLoading();
  wrapConditions();
  wrapSerialization();
  watchForOtherCopies();
}

/** Comes last, and patches what can be reached only through a DataSource: its driver and its columns' transformers. */
export const patchesFeature: Feature = {
  uses: () => false,

  attach(schema) {
    correctDriver(schema);
    bindConverters(schema);
    wrapRunners(schema.dataSource);
    wrapStatements(schema.dataSource);
    assertInternals();
  },
};
